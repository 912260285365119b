"""φ and the cumulants of a smoothly driven cycle in float64, with an estimate of their error.

Only the dressing changes the total weight of the trajectories, so its growth over a panel is a
sum of small terms, however fast the jumps are. τφ is the sum of the logarithms of these growths
along the periodic state. Arrays here have their batch first.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import graph, radau
from effluct.numeric.algorithms.stages import Stages, across_nodes
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.arithmetic.series import Monomials, Series, total, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.quick.panels import Panels, Samples
from effluct.symbolic.activity import doing

_ROUNDOFF = 2.0**-53
_UNDERFLOW = 1e-260  # beside a size, whose rounding then covers what was flushed to zero
_CELLS = 300_000  # in the stages that are solved together
_LEVELS = 5
_SAFETY = 8  # times the difference between two meshes


class _Steps(NamedTuple):
    """Series over (batch, panel, …), for panels and for quenches."""

    matrices: Series
    gains: Series  # the column sums of those, less 1
    sizes: Series  # the same with every term positive, and the blur in units of its rounding
    removed: Array  # the logarithm of a factor that is left out of all three


class Driven:
    def __init__(self, phi: NetworkCgf) -> None:
        network, n = phi.network, phi.network.size
        self._network, self._level = network, 0
        self._nodes = nodes = 12 if n <= 8 else 10
        self._weights = approximate(radau.tableau(nodes, 80)[1])
        known = phi.coefficients(FLOAT64)
        self._period = approximate(known.durations).sum()
        self._strokes = [
            Panels(network, phi.forms, k, nodes, known.increments[:, :, k])
            if network.active[:, k].any()
            else None
            for k in range(len(network.smooth))
        ]
        # The states are renumbered by their distance from the first, in shells that form a chain.
        both = graph.with_reverses(network.active.any(axis=1))
        shells = (
            graph.distances(n, network.source[both], network.target[both], 0)
            if n > 8
            else np.zeros(n, int)
        )
        self._order = np.argsort(shells, kind="stable")
        ends = np.cumsum([0, *np.bincount(shells)]).tolist()
        self._blocks, self._place = list(map(slice, ends, ends[1:])), np.argsort(self._order)
        self._shifts = approximate(known.shifts)[..., 0][:, self._order]

    @lazy
    def size(self) -> float:
        """The most that a jump, a quench or a stroke without jumps adds to an observable."""
        samples = [panels.at(0) for panels in self._strokes if panels]
        gains = (np.abs(s.drift).max(axis=(2, 3)).sum(axis=1).max() for s in samples)
        return float(
            max(np.abs(self._shifts).max(), *(np.abs(s.increments).max() for s in samples), *gains)
        )

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        series, errors = self.estimated(gamma, up_to_degree(len(gamma), 0), 1e-12)
        return series.value, errors.value

    def estimated(
        self, gamma: Array, monomials: Monomials, relative: float
    ) -> tuple[Series, Series]:
        """φ and its error: on meshes that are halved until they agree, or rounding takes over.

        A series of more than one term must be about γ = 0.
        """
        try:
            coarse, _ = self._on_mesh(self._level, gamma, monomials)
            for level in range(self._level + 1, _LEVELS + 1):
                fine, rounding = self._on_mesh(level, gamma, monomials)
                change = (fine - coarse).map(np.abs) * _SAFETY
                parts = zip(change.terms, rounding.terms, fine.terms, strict=True)
                if not any((c > 2 * r + relative * np.abs(f)).any() for c, r, f in parts):
                    self._level = level - 1
                    break
                coarse = fine
        except np.linalg.LinAlgError:
            fine = change = rounding = Series(monomials, [gamma[0] * np.nan] * len(monomials))
        return fine, change + rounding

    def _on_mesh(self, level: int, gamma: Array, monomials: Monomials) -> tuple[Series, Series]:
        with doing("integrating through the smooth strokes"):
            pieces = list(self._steps(level, gamma, monomials))
        join = partial(np.concatenate, axis=1)
        matrices, gains, sizes = (
            Series.combine(join, part) for part in list(zip(*pieces, strict=True))[:3]
        )
        removed = join([piece.removed for piece in pieces])
        states, condition = _periodic(matrices)
        states = _padded(states, monomials)
        growth = gains.product(states, np.matmul)[:, :, 0]
        logs = (growth + 1).log()
        logs.terms[0] = np.log1p(growth.value) + removed[..., None]
        weights = states[..., :1].map(np.abs) + _UNDERFLOW
        sizes = sizes.product(weights, np.matmul)[..., 0, 0] / (1 + growth.value[..., 0])
        sizes = sizes + sizes * sizes * (len(monomials) > 1)
        both, size = (
            series.map(lambda term: term.sum(axis=1) / self._period) for series in (logs, sizes)
        )
        drift = (both[:, 1] - both[:, 0]).map(np.abs) * (2 * condition)
        return both[:, 1], size * _roundings(removed.shape[1], condition) + drift

    def _steps(self, level: int, gamma: Array, monomials: Monomials) -> Iterator[_Steps]:
        n = self._network.size
        count = max(1, _CELLS // (n * n * self._nodes * gamma.shape[1]))
        for k, panels in enumerate(self._strokes):
            if panels is not None:
                samples = panels.at(level)
                samples = samples._replace(blur=samples.blur / _roundings(len(samples.rates), 1))
                for first in range(0, len(samples.rates), count):
                    chunk = Samples(*(array[..., first : first + count, :, :] for array in samples))
                    yield self._panels(chunk, panels.edges, gamma, monomials)
            shifts = self._shifts[:, None, None, None, :, k]
            exponents = _dot(gamma, shifts[:, 0])
            factors = Series.exponential(monomials, np.exp(exponents), shifts)
            gains = Series(monomials, [np.expm1(exponents), *factors.terms[1:]])
            matrices = _shortened(factors).map(lambda term: term * np.eye(n))
            yield _Steps(matrices, gains, gains.map(np.abs), np.zeros((gamma.shape[1], 1)))

    def _panels(self, samples: Samples, edges: Array, gamma: Array, monomials: Monomials) -> _Steps:
        """Through some panels of a stroke, from each state."""
        n, weights, states = self._network.size, self._weights, np.arange(self._network.size)
        source, target = (
            self._place[end[edges]] for end in (self._network.source, self._network.target)
        )
        rates, increments = samples[:2]
        drift, blur = (array[..., self._order] for array in samples[2:])
        leaving, arriving = np.eye(n)[source], np.eye(n)[target]

        # What the dressing adds to each jump, and to the diagonal.
        exponents = _dot(gamma, increments)
        jumps = Series.exponential(monomials, rates * np.exp(exponents), increments)
        whole, strong = jumps.value, np.abs(exponents) > 1
        jumps.terms[0] = rates * np.expm1(exponents)
        diagonal = Series.linear(monomials, _dot(gamma, drift), drift[:, None])
        slack = Series.linear(monomials, _dot(np.abs(gamma), blur), blur[:, None])

        def assembled(on_edges: Array, on_states: Array) -> Array:
            matrix = np.zeros((*on_edges.shape[:-1], n * n))
            np.add.at(matrix.T, target * n + source, on_edges.T)
            matrix[..., :: n + 1] += on_states
            return matrix.reshape(*on_edges.shape[:-1], n, n)

        generator = assembled(whole, diagonal.value - rates @ leaving)
        if self._network.cold is not None:  # the drift of a rare state makes nothing grow
            removed = _leading_growth(assembled(whole, -rates @ leaving), jumps.value @ leaving)
        else:
            removed = _leading_growth(generator, jumps.value @ leaving + diagonal.value)
        generator[..., states, states] -= removed
        sizes = (
            jumps.map(lambda term: np.abs(term) @ leaving)
            + diagonal.map(np.abs)
            + slack
            + (np.abs(removed) + _UNDERFLOW * np.exp(np.abs(exponents).max(axis=-1, keepdims=True)))
        )
        diagonal = diagonal - removed
        sums = jumps.map(lambda term: term @ leaving) + diagonal
        # A strongly dressed jump is kept whole, since its parts would cancel.
        plain = np.where(strong, 0, rates)
        jumps.terms[0] = np.where(strong, whole, jumps.value)
        diagonal = diagonal - (rates - plain) @ leaving
        dressing = Series.combine(
            lambda pair: assembled(*pair), [_shortened(jumps), _shortened(diagonal)]
        )
        incidence, dressed = (arriving - leaving)[::2].T, bool(gamma.any())

        def slopes(stages: Array) -> Array:
            """Each transition's net flux is formed first, so that its rounding moves no weight."""
            flux = plain[..., ::2, None] * stages[..., source[::2], :]
            flux -= plain[..., 1::2, None] * stages[..., target[::2], :]
            return incidence @ flux + dressing.value @ stages if dressed else incidence @ flux

        solver = Stages(generator, weights, self._blocks)
        terms = [solver.solve(np.broadcast_to(np.eye(n), generator.shape), slopes)]
        for split in dressing.monomials.splits[1:]:
            forcing = total(dressing.terms[i] @ terms[j] for i, j in split[1:])
            terms.append(solver.solve(across_nodes(weights, forcing), slopes))
        stages = Series(dressing.monomials, terms)

        def integral(rows: Series, values: Series) -> Series:
            rows = rows.map(lambda term: (term * weights[-1, :, None])[..., None, :])
            return rows.product(_padded(values, monomials), np.matmul).map(
                lambda term: term.sum(axis=2)
            )

        ends = stages[:, :, -1].map(np.copy)
        return _Steps(
            ends,
            integral(sums, stages),
            integral(sizes, stages.map(np.abs)),
            removed[..., 0] @ weights[-1],
        )


def _roundings(steps: int, condition: Array) -> Array:
    """Relative. Those of different steps are independent, and the state forgets as it relaxes."""
    return _ROUNDOFF * (16 + 4 * condition * math.sqrt(steps))


def _dot(gamma: Array, values: Array) -> Array:
    """Over the observables, with the batch in front."""
    return (gamma.T @ values.reshape(len(gamma), -1)).reshape(-1, *values.shape[1:])


def _shortened(series: Series) -> Series:
    """At γ = 0 no weight is gained, so the state's terms of the highest degree are not needed."""
    shorter = series.monomials.shorter if len(series.terms) > 1 else series.monomials
    return Series(shorter, series.terms[: len(shorter)])


def _padded(series: Series, monomials: Monomials) -> Series:
    missing = len(monomials) - len(series.terms)
    return Series(
        monomials,
        series.terms + [np.zeros_like(series.value)] * missing if missing else series.terms,
    )


def _leading_growth(generator: Array, sums: Array) -> Array:
    """The Perron root at the nodes of each panel where it may be large, so that it can be long."""
    growth, largest = np.zeros(sums.shape[:-1]), np.abs(sums).max(axis=(-2, -1))
    if (long := (largest > 2) & (largest < 1e100)).any():
        growth[long] = np.linalg.eigvals(generator[long]).real.max(axis=-1)
    return growth[..., None]


def _stepped(matrix: Series, state: Series) -> Series:
    after = matrix.product(state, np.matmul)
    return after / after.map(lambda term: term.sum(axis=1, keepdims=True))


def _periodic(matrices: Series) -> tuple[Series, Array]:
    """The state before each step, and how much the cycle amplifies errors.

    It comes as two columns of sum 1, a cycle apart, so that their difference shows its error.
    """
    product = matrices
    while (count := product.value.shape[1]) > 1:
        pairs = product[:, 1::2].product(product[:, : count - 1 : 2], np.matmul)
        pairs = pairs / np.abs(pairs.value).max(axis=(2, 3), keepdims=True)
        product = Series.combine(
            partial(np.concatenate, axis=1), [pairs, product[:, count - count % 2 :]]
        )
    product, n = product[:, 0], product.value.shape[-1]
    valid = np.isfinite(product.value).all(axis=(1, 2))
    cycle = np.where(valid[:, None, None], product.value, 1)
    values, vectors = np.linalg.eig(cycle)
    rows, leading = np.arange(len(values)), np.argmax(values.real, axis=1)
    state = vectors[rows, :, leading].real[..., None]
    state, root = (
        state / state.sum(axis=1, keepdims=True),
        values[rows, leading].real[:, None, None],
    )
    inverse = np.linalg.inv(np.eye(n) - cycle / root + state)
    left = inverse.sum(axis=1, keepdims=True)
    terms, roots = [state], [root]
    for split in product.monomials.splits[1:]:
        forcing = total(product.terms[i] @ terms[j] for i, j in split[1:])
        forcing = forcing - sum(roots[i] * terms[j] for i, j in split[1:-1])
        roots.append(left @ forcing / (left @ state))
        terms.append(inverse @ (forcing - roots[-1] * state) / root)
    # Each further cycle mends the small entries, which so far are right only beside the largest.
    early = _stepped(product, Series(product.monomials, terms))
    for _ in range(3):
        early = _stepped(product, early)
    states = [Series.combine(partial(np.concatenate, axis=2), [early, _stepped(product, early)])]
    for k in range(matrices.value.shape[1] - 1):
        states.append(_stepped(matrices[:, k], states[-1]))
    condition = np.where(valid, np.abs(inverse).sum(axis=1).max(axis=1), np.nan)
    return Series.combine(partial(np.stack, axis=1), states), condition
