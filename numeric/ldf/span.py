"""Whether two observables fluctuate independently, or along one line only."""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.arithmetic.float_ball import Array

# For each point, the relative distance within which it counts as lying on a line.
Slack = Callable[[], Array]


def independent(vectors: Array) -> tuple[Array, Array]:
    """Of vectors (2, vector, batch): the largest, and which are certainly not parallel to it."""
    largest = np.argmax(np.abs(mid(vectors)).sum(axis=0), axis=0)
    first = vectors[:, largest, np.arange(len(largest))]
    return first, nonzero(vectors[0] * first[1] - vectors[1] * first[0])


def spanned(vectors: Array) -> list[Array]:
    """A basis of the space that some vectors (observable, …) of one or two observables span."""
    vectors = vectors.reshape(len(vectors), -1)
    vectors = vectors[:, nonzero(vectors).any(axis=0)]
    if vectors.shape[1] == 0:
        return []
    if len(vectors) == 1:
        return [vectors[:, np.argmax(np.abs(mid(vectors[0])))]]
    first, others = independent(vectors[..., None])
    return [first[:, 0], *(vectors[:, k] for k in np.flatnonzero(others)[:1])]


def vanishes(terms: Array, slack: Slack) -> Array:
    """Where Σ terms is zero, exactly or to within slack · Σ |terms|."""
    whole = terms.sum(axis=0)
    return ~nonzero(whole) | (np.abs(mid(whole)) <= np.abs(terms).sum(axis=0) * slack())
