"""The dressed equations in numbers: polynomials in the counting fields, throughout the cycle."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.program import Program, shared
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.brownian.cgf.values import BrownianValues, power_of_two
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import norm, transposed
from effluct.symbolic.brownian.dynamics import Langevin
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import entropy_current

# The Riccati equation takes a time of at least π/2 over its `speed` to diverge from zero, so no
# divergence can hide inside a panel of this length.
SHORT = 1.5
MAX_PANELS = 32_768
_MAX_SAMPLES = 60_000_000  # floats; a ball counts for twenty


class _Compiled(NamedTuple):
    """The entries of a matrix that are not zero, at their flat `cells`, and then any others."""

    cells: Indices
    program: Program


@lru_cache(maxsize=64)
def _compiled(
    langevin: Langevin, inputs: tuple[sp.Symbol, ...], currents: tuple[str, ...], boundary: bool
) -> _Compiled:
    fields = {name: sp.Symbol(f"field {name}") for name in currents}
    if boundary:
        energy = langevin.energy[: langevin.width, : langevin.width]
        matrix = langevin.weights(fields)[2] * energy
    else:
        matrix = langevin.hamiltonian(fields)
    entries = {i * matrix.cols + j: entry for (i, j), entry in sorted(matrix.todok().items())}
    outputs = [*entries.values(), -langevin.drift.trace() / 2]
    return _Compiled(np.array(list(entries), int), shared([*inputs, *fields.values()], outputs))


class Polynomials(NamedTuple):
    """`block` (monomial, entry, instant) has the entries at the `cells`, and last −½ tr(drift)."""

    block: Numbers
    cells: Indices
    side: int

    def at(self, powers: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        """Matrices (…, instant, side, side) and that scalar, from the monomials (…, monomial)."""
        entries = transposed(np.tensordot(powers, self.block, 1))
        matrices = arithmetic.zeros(*entries.shape[:-1], self.side**2)
        matrices[..., self.cells] = entries[..., :-1]
        return matrices.reshape(*entries.shape[:-1], self.side, self.side), entries[..., -1]

    def part(self, instants: slice | Indices) -> "Polynomials":
        return self._replace(block=self.block[..., instants])


def speed(H: Numbers, size: int) -> Numbers:
    """‖A‖ + √(‖S‖ ‖V‖), for Hamiltonian matrices H = [[A, S], [−V, −Aᵀ]]."""
    first, second = slice(size), slice(H.shape[-1] // 2, H.shape[-1] // 2 + size)
    A, S, V = (H[..., i, j] for i, j in ((first, first), (first, second), (second, first)))
    return mid(np.maximum(norm(A), norm(transposed(A))) + np.sqrt(norm(S) * norm(V)))


def node_count(arithmetic: Arithmetic) -> int:
    """These panels are short enough for each node to gain about eight bits."""
    return arithmetic.bits // 8 + 3


class Hamiltonian:
    """Of some forms, in the machine's own scales. The fields are in units of 1/`units`."""

    def __init__(self, values: BrownianValues, forms: Sequence[Form]) -> None:
        self.values, self.forms, self.size = values, forms, values.size
        self.monomials = up_to_degree(len(forms), 2)
        self._currents = tuple(dict.fromkeys(name for form in forms for name in form))
        self._kept: dict[object, Polynomials] = {}
        self._cuts: dict[object, list[Fraction]] = {}
        entropies = set(map(entropy_current, values.machine.reservoirs))
        with values.exact.active():
            sizes = np.array([arb(1) if c in entropies else values.heat for c in self._currents])
            factors = np.abs(self._factors(values.exact)) * sizes
            self.units = np.array([power_of_two(sum(row, arb(0))) for row in factors])

    def _factors(self, exact: Arithmetic) -> Balls:
        """(form, current)."""
        given = [form.get(name, sp.S.Zero) for form in self.forms for name in self._currents]
        found = [value[0] for value in self.values.evaluate(given, exact)]
        return np.array(found, object).reshape(len(self.forms), -1)

    def _exact(self, arithmetic: Arithmetic) -> Arithmetic:
        return Arithmetic(2 * arithmetic.bits + 96 + self.values.zero_bits)

    def _sampled(
        self, stroke: int | None, at: Balls | None, share: Fraction | None, arithmetic: Arithmetic
    ) -> Polynomials:
        """H times a share of the stroke's duration, or with None the boundary term γ·E.

        It is taken `at` some fractions of a stroke, or with no stroke once in each.
        """
        values, exact = self.values, self._exact(arithmetic)
        with exact.active():
            known, (instants, _) = values.controlled(exact, stroke, at)
            cells, program = _compiled(values.langevin, tuple(known), self._currents, share is None)
            slopes = (self._factors(exact) / self.units[:, None]).T[..., None, None]
            fields = [Series.linear(self.monomials, exact.zeros(1, 1), row) for row in slopes]
            entries = program(exact, *known.values(), *fields)
            rows = columns = values.lengths
            time = arb(1)
            if share is not None:
                rows = np.concatenate([1 / rows, rows])
                durations = values.durations(exact)[:, 0] * exact.numbers([share])
                columns, time = 1 / rows, durations if stroke is None else durations[stroke]
            scales = np.append(np.outer(rows, columns).ravel()[cells], arb(1))[:, None] * time
            entries = [
                [term.ravel() * scale for term in getattr(entry, "terms", [entry])]
                for entry, scale in zip(entries, scales, strict=True)
            ]
        block = arithmetic.plain.zeros(len(self.monomials), len(entries), instants)
        with arithmetic.active():
            for k, terms in enumerate(entries):
                for p, term in enumerate(terms):
                    if not all(map(arb.is_zero, term)):
                        block[p, k] = arithmetic.plain.convert(term)
        return Polynomials(block, cells, len(rows))

    def boundary(self, stroke: int, fraction: Fraction, arithmetic: Arithmetic) -> Polynomials:
        """The matrix of the energy that the fields count, just after that point of a stroke."""
        if (key := ("boundary", stroke, fraction, arithmetic.plain)) not in self._kept:
            with (exact := self._exact(arithmetic)).active():
                at = exact.numbers([fraction]) + exact.epsilon(0.5)
            self._kept[key] = self._sampled(stroke, at, None, arithmetic)
        return self._kept[key]

    def constant(self, stroke: int, portion: Fraction, arithmetic: Arithmetic) -> Polynomials:
        """H times the time that a portion of a constant stroke lasts."""
        if (key := ("constant", portion, arithmetic.plain)) not in self._kept:
            self._kept[key] = self._sampled(None, None, portion, arithmetic)
        return self._kept[key].part(slice(stroke, stroke + 1))

    def panels(
        self, stroke: int, portion: Fraction, level: int, arithmetic: Arithmetic
    ) -> Polynomials:
        """H times a panel's length, at each node of each panel, from the last to the first.

        The panels are those of `cuts`, halved `level` times.
        """
        if (key := ("panels", stroke, portion, level, arithmetic.plain)) not in self._kept:
            self.cuts(stroke, portion, arithmetic)  # which finds the first two levels
        if key not in self._kept:
            cuts = self.cuts(stroke, portion, arithmetic)
            self._kept[key] = self._on(stroke, _split(cuts, [2**level] * len(cuts)), arithmetic)
        return self._kept[key]

    def shifts(
        self, stroke: int, portion: Fraction, level: int, arithmetic: Arithmetic
    ) -> Polynomials:
        """For each of those panels a matrix P, such that H is small in the variables (X, Y − PX).

        A large field on a heat makes H large, but most of that heat is a change of energy. So P is
        the energy's matrix, weighted for each coordinate so as to undo the tilt of its drift. Any
        symmetric P gives the same results.
        """
        if (key := ("shifts", stroke, portion, level, arithmetic.plain)) in self._kept:
            return self._kept[key]
        values, cuts = self.values, self.cuts(stroke, portion, arithmetic)
        n = values.langevin.width
        with (exact := self._exact(FLOAT64)).active():
            at = exact.numbers(_split(cuts, [2 ** (level + 1)] * len(cuts))[-2::-2])
            entries = values.at_instants(list(values.langevin.energy[:n, :n]), exact, stroke, at)
            scales = np.outer(values.lengths, values.lengths) / values.heat
            energy = approximate(entries[..., 0].T.reshape(-1, n, n) * scales)
        with FLOAT64.active():
            found = self._sampled(stroke, at, Fraction(1), FLOAT64)
            H = found.at(np.eye(len(self.monomials)), FLOAT64.plain)[0]
            pulls = H[0, :, :n, n:] @ energy
            weights = -(H[..., :n, :n] * pulls).sum(axis=-1) / (pulls**2).sum(axis=-1)
            weights[0] = 0
            for position, velocity in values.langevin.velocities.items():
                weights[..., position] = weights[..., velocity]
            noisy = np.isfinite(weights)  # a variable without noise goes with the others
            mean = np.where(noisy, weights, 0).sum(axis=-1) / np.maximum(noisy.sum(axis=-1), 1)
            weights = np.where(noisy, weights, mean[..., None])
            P = np.nan_to_num((weights[..., None] + weights[..., None, :]) / 2 * energy)
        block = np.pad(transposed(P.reshape(*P.shape[:2], -1)), ((0, 0), (0, 1), (0, 0)))
        with arithmetic.active():
            self._kept[key] = Polynomials(arithmetic.points(block), np.arange(n * n), n)
        return self._kept[key]

    def affordable(self, panels: int, stroke: int, arithmetic: Arithmetic) -> bool:
        entries = len(self.constant(stroke, Fraction(1), FLOAT64).cells) * len(self.monomials)
        samples = panels * node_count(arithmetic) * entries * (1 if arithmetic.is_float else 20)
        return panels <= MAX_PANELS and samples <= _MAX_SAMPLES

    def _on(self, stroke: int, cuts: list[Fraction], arithmetic: Arithmetic) -> Polynomials:
        nodes = radau.tableau(node_count(arithmetic), arithmetic.bits)[0]
        with (exact := self._exact(arithmetic)).active():
            ends = exact.numbers(cuts[::-1])
            widths = ends[:-1] - ends[1:]
            fractions = (ends[:-1, None] - widths[:, None] * nodes).ravel()
        found = self._sampled(stroke, fractions, Fraction(1), arithmetic)
        with arithmetic.active():
            widths = arithmetic.points(widths).repeat(len(nodes))
            return found._replace(block=mid(found.block * widths))

    def cuts(self, stroke: int, portion: Fraction, arithmetic: Arithmetic) -> list[Fraction]:
        """Of a smooth stroke, into panels that are short, and on which H is nearly a polynomial."""
        if (key := (stroke, portion, arithmetic.plain)) in self._cuts:
            return self._cuts[key]
        panels = self.values.mesh(stroke, arithmetic.bits).panels
        starts = (Fraction(k, 2**level) for k, level in panels)
        cuts = [*(start for start in starts if start < portion), portion]
        with FLOAT64.active():
            H = self._on(stroke, cuts, FLOAT64).at(np.eye(len(self.monomials))[0], FLOAT64.plain)[0]
            n, size = H.shape[-1] // 2, self.size
            # With room for the terms that fields of ordinary size add.
            speeds = speed(H, size) + norm(H[:, :size, n : n + size]) / 2
            counts = np.nan_to_num(speeds, nan=np.inf).reshape(len(cuts) - 1, -1).max(axis=1)[::-1]
        if not self.affordable(int(min(2 * counts.sum() / SHORT, 1e18)), stroke, arithmetic):
            raise AccuracyError(
                f"stroke {stroke + 1} lasts about {counts.sum():.0e} times as long as the fastest "
                f"motion takes, which is too long to integrate with {arithmetic.bits} bits; "
                f"{'ask for fewer digits, ' * (not arithmetic.is_float)}shorten it, leave out a "
                "small mass, or use constant strokes, which have no limit"
            )
        cuts = _split(cuts, [max(1, math.ceil(count / SHORT)) for count in counts])
        for _ in range(8):
            meshes = [self._on(stroke, _split(cuts, [k] * len(cuts)), arithmetic) for k in (1, 2)]
            if not (rough := _unresolved(meshes[0].block, meshes[1].block, arithmetic)).any():
                break
            cuts = _split(cuts, (1 + rough[::-1]).tolist())
        else:
            meshes = []
        for level, found in enumerate(meshes):
            self._kept["panels", stroke, portion, level, arithmetic.plain] = found
        self._cuts[key] = cuts
        return cuts


def _split(cuts: list[Fraction], counts: Sequence[int]) -> list[Fraction]:
    pieces = zip(pairwise(cuts), counts, strict=False)
    return [a + (b - a) * j / count for (a, b), count in pieces for j in range(count)] + cuts[-1:]


def _unresolved(whole: Numbers, halves: Numbers, arithmetic: Arithmetic) -> Mask:
    """The panels on which the quadrature of H, times a fast exponential, changes when halved."""
    nodes, weights = radau.tableau(node_count(arithmetic), arithmetic.bits)
    with arithmetic.active():
        sums = []
        for block, count in ((whole, 1), (halves, 2)):
            places = np.concatenate([(nodes + k) / count for k in range(count)])
            rule = np.tile(weights[-1], count) * np.exp(2 * SHORT * (places - 1))
            sums.append(
                block.reshape(-1, whole.shape[-1] // len(nodes), len(rule))
                @ arithmetic.points(rule)
            )
        size = mid(np.abs(sums[0]).sum(axis=1)).max()
        change = mid(np.abs(sums[0] - sums[1])).max(axis=0)
        return approximate(change / (size * arithmetic.epsilon())) > 16
