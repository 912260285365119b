"""The closed forms for two states, lambdified. Run on series, they give exact derivatives."""

from functools import cache

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import Program
from effluct.numeric.arithmetic.series import Series, total
from effluct.numeric.markov.cgf.generator import as_vectors
from effluct.numeric.markov.network.base import Network
from effluct.symbolic.markov import two_state

Entry = Series | Numbers  # of a matrix; one that is free of γ needs no series

_MATRIX = sp.Matrix(2, 2, sp.symbols("m:2:2"))
_GAP, _DURATION, _RELAXED = sp.symbols("K T relaxed")


@cache
def root_program() -> Program:
    """From the four entries of a matrix to its larger eigenvalue."""
    root = two_state.perron_root(_MATRIX, two_state.splitting(_MATRIX))
    return Program(list(_MATRIX), [root], ())


@cache
def _stroke_program() -> Program:
    relaxed = -sp.Function("expm1")(-_GAP * _DURATION)
    definitions = ((_GAP, two_state.splitting(_MATRIX)), (_RELAXED, relaxed))
    growth = two_state.perron_root(_MATRIX, _GAP) * _DURATION
    shared, outputs = sp.cse([growth, *two_state.relaxation(_MATRIX, _GAP, _RELAXED)])
    return Program([*_MATRIX, _DURATION], outputs, (*definitions, *shared))


def generator_entries(network: Network, jumps: Series, escape: Numbers) -> list[Entry]:
    """The dressed generator, row by row."""
    leaving = (np.flatnonzero(network.source == state).tolist() for state in (0, 1))
    up, down = (total(jumps[edge] for edge in edges) for edges in leaving)
    return [-escape[0], down, up, -escape[1]]


def root(entries: list[Entry], arithmetic: Arithmetic) -> Series:
    (result,) = root_program()(arithmetic, *entries)
    assert isinstance(result, Series)
    return result


def strokes(
    entries: list[Entry], durations: Numbers, arithmetic: Arithmetic
) -> tuple[Numbers, Series]:
    """Propagators (term, stroke, batch, 2, 2), and the logarithms of factors left out of them."""
    growth, *cells = _stroke_program()(arithmetic, *entries, durations)
    flat = as_vectors(Series.combine(np.stack, cells))
    return flat.reshape(*flat.shape[:-1], 2, 2), growth
