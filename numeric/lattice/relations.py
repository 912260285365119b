"""Integer relations among increments, by the lattice reduction of Lenstra, Lenstra and Lovász.

An increment is a pair of fixed-point numbers: Python integers in arrays of the shape (2, …). They
have hundreds of bits, so that rounding stays far below `TOLERANCE`, and any true difference far
above it.
"""

import math
from fractions import Fraction
from itertools import chain

import numpy as np
from flint import fmpz_mat

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers

TOLERANCE = 1 << 128  # in units of the last place; anything smaller is zero
MOST_GENERATORS = 128  # beyond these, even a finite sum has too many terms
_HEIGHT = 1 << 20  # the largest coefficient of a relation; no grid is as long as that
_KEY_SHIFT = 160  # increments that agree above this bit are taken for equal
_KEY_OFFSET = (618_034 << _KEY_SHIFT) // 10**6  # keeps round numbers away from a change of key
_WEIGHT_BITS = 24  # of the integers that stand for a metric
_FLOAT_BITS = 46  # that survive the few roundings of a number that was computed in floats
_SIMPLE = 64  # the largest denominator of a ratio that rounded numbers are taken to have


def _key(x: int, y: int) -> tuple[int, int]:
    return (x + _KEY_OFFSET) >> _KEY_SHIFT, (y + _KEY_OFFSET) >> _KEY_SHIFT


def distinct(vectors: Numbers) -> tuple[Numbers, Indices]:
    """The different vectors, and for each of those given the index of its equal."""
    seen: dict[tuple[int, int], int] = {}
    index = np.array([seen.setdefault(_key(x, y), len(seen)) for x, y in vectors.T.tolist()], int)
    return vectors[:, np.unique(index, return_index=True)[1]], index


def unrounded(vectors: Numbers, largest: Numbers) -> Numbers:
    """With each zero and each simple ratio restored that rounding to floats has spoilt.

    Levels that were computed as 1.3 × n thus stay equally spaced. No component moves by more than
    the rounding of the `largest` of its kind.
    """
    rows = zip(vectors.tolist(), largest.tolist(), strict=True)
    return np.array([_unrounded(row, size >> _FLOAT_BITS) for row, size in rows], object)


def _unrounded(values: list[int], noise: int) -> list[int]:
    units, restored = list[int](), {}
    for size in sorted(set(map(abs, values))):
        ratios = ((unit, Fraction(size / unit).limit_denominator(_SIMPLE)) for unit in units)
        multiples = (unit * x.numerator // x.denominator for unit, x in ratios if x < _SIMPLE**2)
        near = (x for x in chain([0], multiples) if abs(x - size) <= noise)
        multiple = next(near, None)
        restored[size] = size if multiple is None else multiple
        if multiple is None and len(units) < MOST_GENERATORS:
            units.append(size)
    return [restored[x] if x > 0 else -restored[-x] for x in values]


def generators(vectors: Numbers) -> tuple[Numbers, Indices] | None:
    """Some of the vectors, and each vector as a combination (vector, generator) of those.

    A vector that is the sum or the difference of two shorter ones is no generator. The result is
    None if too many are left.
    """
    different, index = distinct(vectors)
    units = np.eye(MOST_GENERATORS, dtype=int)
    known, points, chosen = {_key(0, 0): 0 * units[0]}, [(0, 0)], list[tuple[int, int]]()
    for x, y in sorted(different.T.tolist(), key=lambda v: abs(v[0]) + abs(v[1])):
        if _key(x, y) in known:
            continue
        parts = ((_key(a, b), _key(x - a, y - b)) for a, b in points)
        combination = next((known[a] + known[b] for a, b in parts if b in known), None)
        if combination is None:
            if len(chosen) == MOST_GENERATORS:
                return None
            combination = units[len(chosen)]
            chosen.append((x, y))
        known[_key(x, y)], known[_key(-x, -y)] = combination, -combination
        points += [(x, y), (-x, -y)]
    chosen = chosen or [(0, 0)]  # a lattice has one dimension at least
    steps = np.array([known[_key(x, y)] for x, y in different.T.tolist()])
    return np.array(chosen, object).T, steps[index, : len(chosen)]


def _whole(weights: Floats) -> Numbers:
    scaled = np.rint(weights * (2.0**_WEIGHT_BITS / np.abs(weights).sum(axis=1).min()))
    return np.frompyfunc(int, 1, 1)(scaled)


def _reduction(rows: Numbers) -> Numbers:
    """The unimodular matrix that takes these rows to short ones."""
    transform = fmpz_mat(rows.tolist()).lll(transform=True)[1]
    return np.array([list(map(int, row)) for row in transform.tolist()], object)


def relations(basis: Numbers, widths: Floats) -> Indices:
    """The rows r with basis · r = 0, ordered by their length beside a box of these widths."""
    sizes = [max(int(x).bit_length() for x in row) for row in basis]
    # Chance relations then have coefficients far above those that are of any use.
    kept = 2 * _WEIGHT_BITS + math.ceil(math.log2(widths.max())) + 64 + 4 * len(widths)
    leading = [
        row >> max(size - kept, TOLERANCE.bit_length())
        for row, size in zip(basis, sizes, strict=True)
    ]
    rows = _reduction(np.column_stack([_whole(np.diag(1 / widths)), *leading]))
    true = (np.abs(rows @ basis.T) <= TOLERANCE).all(axis=1) & (np.abs(rows) < _HEIGHT).all(axis=1)
    found = rows[true].astype(int)
    return found[np.argsort(np.linalg.norm(found / widths, axis=1), kind="stable")]


def quotient(relations: Indices, metric: Floats) -> tuple[Indices, Numbers]:
    """Coordinates for the lattice in which these relations hold, and a way back.

    The results are U and V, with U r = 0 for each relation and U V = 1. The rows of U are as short
    as can be, where the length of u is that of u · metric.
    """
    weights = _whole(metric)
    heavy = int(np.abs(weights).max()) << 128  # so the rows that annul the relations come first
    rows = _reduction(np.column_stack([weights, relations.T.astype(object) * heavy]))
    count = len(metric) - len(relations)
    inverse = [list(map(int, row)) for row in fmpz_mat(rows.tolist()).inv().tolist()]
    return rows[:count].astype(int), np.array(inverse, object)[:, :count]
