"""The types of arrays, by what they hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Real numbers in any of the three number types: plain floats, a `FloatBall`, or flint's balls.
Numbers = NDArray[Any]
# Plain floats of either length, with no error bound.
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
# flint's real or complex balls.
Balls = NDArray[np.object_]
# Positions in another array, counts, and other whole numbers.
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# Words, such as the regime of each machine in a batch.
Labels = NDArray[np.str_]
