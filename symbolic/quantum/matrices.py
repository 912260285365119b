"""From NumPy, SciPy, SymPy and QuTiP matrices to the parts of a quantum machine."""

import cmath
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.markov.transitions import read_counts
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.parts import Table
from effluct.symbolic.quantum.hermitian import Cells, Polar, check_hermitian
from effluct.symbolic.quantum.terms import Coherent, Element, Operator

_QUARTER = sp.pi / 2
_TIMED = "a matrix that changes in time is written in SymPy, with controls that `protocol` sets"


def _array(value: Any, place: str, size: int | None = None) -> Any:
    """QuTiP is recognised by its methods, so that it need not be installed."""
    if getattr(value, "issuper", False) is True:
        raise ModelError(f"{place}: expected an operator, got a superoperator")
    if callable(value) and not hasattr(value, "full"):
        raise ModelError(f"{place}: expected a matrix; {_TIMED}")
    if len(shape := getattr(value, "shape", ())) == 2:  # before a sparse matrix is made dense
        _check_shape(shape, place, size)
    for method in ("full", "toarray"):
        value = getattr(value, method)() if hasattr(value, method) else value
    if isinstance(value, list | tuple) and any(map(_holds_operator, value)):
        raise ModelError(f"{place}: expected one matrix, got a list of them; {_TIMED}")
    try:
        matrix = np.asarray(value if isinstance(value, np.ndarray) else np.array(value, object))
    except ValueError:
        matrix = np.zeros(0)
    if matrix.ndim < 2:
        raise ModelError(f"{place}: expected a square matrix, got {quoted(value)}")
    _check_shape(matrix.shape, place, size)
    if matrix.dtype.kind in "fc" and not np.isfinite(matrix).all():
        raise ModelError(f"{place}: an entry is infinite or NaN")
    return matrix


def _check_shape(shape: tuple[int, ...], place: str, size: int | None) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ModelError(f"{place}: expected a square matrix, got the shape {shape}")
    if size is not None and shape[0] != size:
        raise ModelError(f"{place}: has {shape[0]} rows, but the Hamiltonian has {size}")
    if shape[0] > limits.LEVELS:
        raise ModelError(f"{place}: {shape[0]} levels are over the limit of {limits.LEVELS}")


def _holds_operator(item: object) -> bool:
    inner = item if isinstance(item, list | tuple) else [item]
    return any(hasattr(x, "full") or len(getattr(x, "shape", ())) == 2 for x in inner)


@lru_cache(maxsize=4096)
def _decimal(value: float) -> sp.Expr:
    return sp.Rational.from_coprime_ints(*Fraction(repr(value)).as_integer_ratio())


def _polar(value: Any, known: Collection[str], place: str) -> Polar:
    if isinstance(value, complex | float) and cmath.isfinite(value):
        parts = ((float(value.real), sp.S.Zero), (float(value.imag), _QUARTER))
        return [(_decimal(x), phase) for x, phase in parts if x]
    terms = [(value, sp.S.Zero)]
    if isinstance(value, np.complexfloating):
        terms = [(value.real, sp.S.Zero), (value.imag, _QUARTER)]
    elif isinstance(value, sp.Expr):
        terms = list(_turned(value.replace(sp.conjugate, lambda x: x.xreplace({sp.I: -sp.I}))))
    read = ([entries.expression(x, known, place) for x in term] for term in terms)
    return [(amplitude, phase) for amplitude, phase in read if amplitude != 0]


def _turned(value: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Every symbol is real. An i that stands anywhere else is left for the reader to refuse."""
    by_phase: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(value)) if value.has(sp.I) else [value]:
        amplitude, phase = sp.S.One, sp.S.Zero
        for factor in sp.Mul.make_args(term):
            if factor is sp.I:
                phase += _QUARTER
            elif isinstance(factor, sp.exp) and factor.has(sp.I):
                real, turning = sp.expand_mul(factor.args[0]).as_independent(sp.I, as_Add=True)
                amplitude, phase = amplitude * sp.exp(real), phase + sp.expand_mul(turning / sp.I)
            else:
                amplitude *= factor
        by_phase[phase] = by_phase.get(phase, 0) + amplitude
    return ((amplitude, phase) for phase, amplitude in by_phase.items())


def _entries(matrix: Any, known: Collection[str], place: str) -> Cells:
    rows, columns = np.nonzero(matrix != 0)
    cells = zip(rows.tolist(), columns.tolist(), strict=True)
    return {(i, j): _polar(matrix[i, j], known, f"{place}[{i}, {j}]") for i, j in cells}


def read_matrices(
    hamiltonian: object, jumps: object, counts: object, machine: Model
) -> tuple[Table[sp.Expr], tuple[Coherent, ...], tuple[Operator, ...]]:
    """The states, coherent terms and jumps of a machine that has its parameters and protocol."""
    known = dict.fromkeys([*machine.parameters, *machine.controls])
    matrix = _array(hamiltonian, "hamiltonian")
    cells = _entries(matrix, known, "hamiltonian")
    absent = jumps is None or (isinstance(jumps, list | tuple) and not jumps)
    if machine._thermalises and absent:
        if counts:
            raise ModelError("counts: there are no jumps to count")
        operators: tuple[Operator, ...] = ()
    else:
        operators = _operators(jumps, counts, len(matrix), known)
    check_hermitian(matrix, cells, operators, machine)
    return *_states_and_terms(cells, len(matrix)), operators


def _states_and_terms(cells: Cells, size: int) -> tuple[Table[sp.Expr], tuple[Coherent, ...]]:
    """The states "0", "1", … with the diagonal as their energies, and the terms below it."""
    diagonal = (cells.get((i, i), ()) for i in range(size))
    energies = (sp.Add(*(a * sp.cos(p) if p else a for a, p in terms)) for terms in diagonal)
    coherent = tuple(
        Coherent(str(j), str(i), amplitude, phase, sp.S.Zero)
        for (i, j), terms in cells.items()
        for amplitude, phase in terms * (i > j)
    )
    return Table((str(i), energy) for i, energy in enumerate(energies)), coherent


def _operators(
    value: object, counts: object, size: int, known: Collection[str]
) -> tuple[Operator, ...]:
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim != 2)
    matrices: Any = value
    if not listed or not len(matrices):
        raise ModelError(f"jumps: expected a list of one or more matrices, got {quoted(value)}")
    entries.within(len(matrices), limits.TRANSITIONS, "jumps")
    operators = []
    for k, steps in enumerate(_steps(counts, len(matrices))):
        cells = _entries(_array(matrices[k], place := f"jumps[{k}]", size), known, place)
        elements = (Element(str(j), str(i), *t) for (i, j), terms in cells.items() for t in terms)
        operators.append(Operator(tuple(elements), read_counts(steps, "counts", known, known)))
    return tuple(operators)


def _steps(counts: object, jumps: int) -> Sequence[object]:
    """For each jump, a table of what it adds to each current."""
    if counts is None:
        return [{f"jump_{k}": 1} for k in range(jumps)]
    if isinstance(counts, list | tuple) and len(counts) == jumps:
        return counts
    columns = {}
    for name, column in entries.table(counts, "counts").items():
        if isinstance(column, Mapping) and set(column) <= set(range(jumps)):
            column = [column.get(k, 0) for k in range(jumps)]
        if isinstance(column, Mapping) or np.shape(np.array(column, object)) != (jumps,):
            raise ModelError(
                f"counts, {name}: expected one increment for each of the {jumps} jumps, "
                f"got {quoted(column)}"
            )
        columns[name] = column
    return [{name: column[k] for name, column in columns.items()} for k in range(jumps)]
