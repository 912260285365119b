"""Figures. Each function draws on the Matplotlib axes given, or on new ones, and returns them."""

from effluct.plot._contours import contours
from effluct.plot._curve import efficiency
from effluct.plot._protocol import protocol

__all__ = ["contours", "efficiency", "protocol"]
