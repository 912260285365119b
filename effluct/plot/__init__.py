"""Figures. Each function draws on the Matplotlib axes given, or on new ones, and returns them."""

from effluct.plot import _canvas as _canvas
from effluct.plot._contours import contours
from effluct.plot._curve import efficiency
from effluct.plot._distribution import distribution
from effluct.plot._estimated import estimated
from effluct.plot._finite_time import finite_time
from effluct.plot._front import front
from effluct.plot._network import network
from effluct.plot._protocol import protocol
from effluct.plot._sweep_map import sweep_map

__all__ = [
    "contours",
    "distribution",
    "efficiency",
    "estimated",
    "finite_time",
    "front",
    "network",
    "protocol",
    "sweep_map",
]
