"""From the dressed equations to the kernel of whole strokes, going back from their end."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    magnitude,
)
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.brownian.cgf import algebraic, kernel
from effluct.numeric.brownian.cgf.hamiltonian import (
    SHORT,
    Hamiltonian,
    Polynomials,
    node_count,
    speed,
)
from effluct.numeric.brownian.cgf.kernel import Kernel
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra, inverse_of, transposed
from effluct.numeric.linalg.exponential import short_exponential, shrinkage

_CHUNK_CELLS = 2_000_000  # floats in the collocation systems of one chunk; a ball counts for twenty
# Doubling takes the strokes one after another, and panels take them all at once. That saves NumPy's
# overhead, up to so many panels in a stroke and so many entries in their kernels.
_MAX_BRIEF, _BRIEF_CELLS = 64, 2000
_STROKES_AT_ONCE = 64  # which bounds the memory


class _ConstantPanels(NamedTuple):
    """A constant stroke as equal panels: H and −½ tr(drift), times the length of one."""

    H: Floats
    c: Floats
    panels: int


class Riccati:
    """The equation for a batch of fields, whose `lines` are a series for each observable.

    If `finer`, smooth strokes take panels of half the length. A result is NaN where the average
    diverges, and also where the fields need too many panels; `exhausted` tells if any did.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, algebra: Algebra, lines: Sequence[Series], finer: bool
    ) -> None:
        self.hamiltonian, self.algebra, self.finer = hamiltonian, algebra, finer
        self.arithmetic, self.size = algebra.arithmetic, hamiltonian.size
        self.width, self.batch = hamiltonian.values.langevin.width, len(lines[0].value)
        self.exhausted = False
        # Equations that agree in this are solved with the same rounding, noise and panels.
        smooth = any(hamiltonian.values.smooth)
        self.method = self.arithmetic, algebra.bounded, algebra.seed, finer and smooth
        self._powers = self.arithmetic.zeros(
            len(algebra.monomials), self.batch, len(hamiltonian.monomials)
        )
        self._powers[0, :, 0] += 1
        for p, powers in enumerate(hamiltonian.monomials.powers[1:], 1):
            first, *rest = (line for line, k in zip(lines, powers, strict=True) for _ in range(k))
            for k, term in enumerate(math.prod(rest, start=first).terms):
                self._powers[k, :, p] = term
        self._powers = algebra.rounded(self._powers)

    def _disturbed(self, found: Polynomials) -> Polynomials:
        """Rounding can err the same way at every instant, so any noise does too."""
        return found._replace(block=self.algebra.rounded(found.block, (*found.block.shape[:2], 1)))

    def energy(self, portions: Sequence[Fraction]) -> Numbers:
        """The matrix of γ·E, once those portions of the strokes are done, and any quench then."""
        stroke, fraction = self.hamiltonian.values.place(portions)
        found = self._disturbed(self.hamiltonian.boundary(stroke, fraction, self.arithmetic))
        return self.algebra.rounded(found.at(self._powers, self.arithmetic)[0][:, :, 0])

    def steady(self, portion: Fraction) -> tuple[Numbers, Numbers, Numbers] | None:
        """The growth of ln⟨exp(γ·Σ)⟩ in that time, and the stable and the unstable solution.

        This serves a steady machine in floats. It is None where kernels must do the work.
        """
        algebra, n, width = self.algebra, self.size, self.width
        found = self._disturbed(self.hamiltonian.constant(0, portion, self.arithmetic))
        # The part of H that the fields add has the trace of A − drift, with no cancellation.
        added = found.at(self._powers * (np.arange(len(found.block)) > 0), self.arithmetic)[0]
        added = added[:, :, 0]
        H = algebra.rounded(found.at(self._powers, self.arithmetic)[0][:, :, 0])
        inner = np.r_[:n, width : width + n]
        if (both := algebraic.solutions(algebra, H[..., inner[:, None], inner])) is None:
            return None
        P, S = both[0], H[..., :n, width : width + n]
        pull = algebra.times(S, P)
        growth = (algebra.rounded(added[..., :n, :n]) + pull).trace(axis1=2, axis2=3) / 2
        if width > n:  # the exponent has a linear part p · z too, which a constant force a drives
            a, V = H[..., :n, n:width], -H[..., width:, n:width]
            response = algebra.inverse(-transposed(H[..., :n, :n] + pull))[0]
            p = algebra.times(response, algebra.times(P, a) + V[..., :n, :])
            constant = algebra.times(transposed(p), a + algebra.times(S, p) / 2)
            growth = growth + constant[..., 0, 0] + V[..., n, 0] / 2
        return growth, P, both[1]

    def through(self, portions: Sequence[Fraction], P: Numbers) -> Kernel:
        """Those portions of the strokes, with the weight exp(½ zᵀPz) at the end."""
        algebra, values = self.algebra, self.hamiltonian.values
        unit = algebra.constant(np.eye(self.width), self.batch)
        whole = Kernel(unit, *(self.arithmetic.zeros(*unit.shape[:k]) for k in (4, 4, 2)))
        whole = whole._replace(V=whole.V + P)
        brief: list[_ConstantPanels] = []  # the strokes that are yet to be put before the whole
        for stroke, portion in list(enumerate(portions))[::-1]:
            if portion and values.smooth[stroke]:
                whole, brief = self._smooth(stroke, portion, self._joined(brief, whole)), []
            elif portion and values.lasting[stroke]:
                found = self._disturbed(self.hamiltonian.constant(stroke, portion, self.arithmetic))
                H, c = (part[:, :, 0] for part in found.at(self._powers, self.arithmetic))
                if count := self._panel_count(H):
                    brief.append(_ConstantPanels(H / count, c / count, count))
                else:
                    whole, brief = self._doubled(H, c, self._joined(brief, whole)), []
            if len(brief) == _STROKES_AT_ONCE:
                whole, brief = self._joined(brief, whole), []
        return self._joined(brief, whole)

    def _panel_count(self, H: Numbers) -> int:
        """For a constant stroke that is brief enough to be cut into panels, and otherwise 0."""
        if not self.arithmetic.is_float:
            return 0
        count = speed(H[0], self.size).max() / SHORT + 1
        return (
            int(count) if count < min(_MAX_BRIEF, _BRIEF_CELLS / self.batch / self.width**2) else 0
        )

    def _joined(self, strokes: list[_ConstantPanels], whole: Kernel) -> Kernel:
        """Some brief strokes, given from the last to the first, and then the `whole`."""
        if not strokes:
            return whole
        matrices, scalars, counts = zip(*strokes, strict=True)
        H = np.stack(matrices, axis=2)
        flows = short_exponential(self.algebra, -H.reshape(len(H), -1, *H.shape[3:]) / 4)
        for _ in range(2):  # a quarter of a panel is short enough for the series
            flows = self.algebra.times(flows, flows)
        flows, c = flows.reshape(H.shape), np.stack(scalars, axis=2)
        return self._prepended(flows.repeat(counts, axis=2), c.repeat(counts, axis=2), whole)

    def _doubled(self, H: Numbers, c: Numbers, whole: Kernel) -> Kernel:
        """A constant stroke and then the `whole`, by doubling a short time.

        Each half is taken with the weight of the end at both its ends, so each is the true
        propagator of some last part of the stroke, and diverges only if the whole does.
        """
        algebra, arithmetic, P = self.algebra, self.arithmetic, whole.V
        sizes = speed(H[0], self.size)
        if algebra.bounded:
            sizes = magnitude(magnitude(H).sum(axis=-1)).max(axis=-1).sum(axis=0)
        logs = approximate(np.log(sizes + 1e-300)) / math.log(2)
        # Balls can be doubled far more often than floats, whose exponents overflow.
        reachable = logs < 2 * arithmetic.bits + 4000 * (not arithmetic.is_float)
        shrink = shrinkage(arithmetic)
        doublings = max(0, math.ceil(logs[reachable].max(initial=-1e3) + 1e-6) + shrink)
        step = arithmetic.numbers([Fraction(1, 2**doublings)])
        flow = short_exponential(algebra, -H * step)
        piece = kernel.of_flow(algebra, flow, c * step, P, self.size)
        piece = piece._replace(V=piece.V - P, c=failed_where(~reachable, piece.c))
        piece = kernel.repeated(algebra, piece, 2**doublings, self.size)
        return kernel.prepended(algebra, piece._replace(V=piece.V + P), whole, self.size)

    def _smooth(self, stroke: int, portion: Fraction, whole: Kernel) -> Kernel:
        level, reachable, shifted = self._level(stroke, portion)
        self.exhausted |= not reachable.all()
        for flows, scalars in self._flows(stroke, portion, level + self.finer, reachable, shifted):
            whole = self._prepended(flows, scalars, whole)
        return whole._replace(c=failed_where(~reachable, whole.c))

    def _prepended(self, flows: Numbers, scalars: Numbers, whole: Kernel) -> Kernel:
        """Some panels, given from the last to the first, and then the `whole`.

        A rough solution of the Riccati equation weighs each panel's end, and is divided out at the
        next one's start. That changes nothing, but lets all of them be joined at once.
        """
        algebra, n = self.algebra, self.width
        weights = [approximate(whole.V[0])]
        for flow in approximate(flows[0]).swapaxes(0, 1):
            start = flow[..., :n] + flow[..., n:] @ weights[-1]
            weights.append(start[:, n:] @ inverse_of(start[:, :n]))
        rising = np.concatenate(weights[::-1])
        series = algebra.constant((rising + transposed(rising)) / 2, len(rising))
        starts, ends = series[:, : -self.batch], series[:, self.batch :]
        flows, scalars = (
            part[:, :, ::-1].swapaxes(1, 2).reshape(len(part), -1, *part.shape[3:])
            for part in (flows, scalars)
        )
        pieces = kernel.of_flow(algebra, flows, scalars, ends, self.size)
        whole = whole._replace(V=whole.V - ends[:, -self.batch :])
        pairs = zip(pieces._replace(V=pieces.V - starts), whole, strict=True)
        joined = Kernel(*(np.concatenate(pair, 1) for pair in pairs))
        whole = kernel.chained(algebra, joined, self.batch, self.size)
        return whole._replace(V=whole.V + starts[:, : self.batch])

    def _level(self, stroke: int, portion: Fraction) -> tuple[int, Mask, bool]:
        """How often to halve the panels, for which fields that will do, and whether to shift."""
        hamiltonian, arithmetic = self.hamiltonian, self.arithmetic
        found, nodes = hamiltonian.panels(stroke, portion, 0, arithmetic), node_count(arithmetic)
        panels = found.block.shape[-1] // nodes
        picks = (np.arange(panels)[:, None] * nodes + [0, nodes // 2, nodes - 1]).ravel()
        H = found.part(picks).at(self._powers[0], arithmetic)[0]
        excess = approximate(speed(H, self.size).max(axis=1)) / SHORT
        if shifted := bool((excess > 1).any()):
            P = hamiltonian.shifts(stroke, portion, 0, arithmetic).at(self._powers[0], arithmetic)
            H = _shifted(np.matmul, H, P[0].repeat(3, axis=1))
            less = approximate(speed(H, self.size).max(axis=1)) / SHORT
            shifted = bool(np.nanmax(less, initial=0) < np.nanmax(excess))
            excess = less if shifted else excess
        levels = np.ceil(np.log2(np.maximum(np.nan_to_num(excess, nan=np.inf), 1)))
        most = 0
        while hamiltonian.affordable(panels << (most + 2), stroke, arithmetic):
            most += 1
        return int(levels[levels <= most].max(initial=0)), levels <= most, shifted

    def _flows(
        self, stroke: int, portion: Fraction, level: int, wanted: Mask, shifted: bool
    ) -> Iterator[tuple[Numbers, Numbers]]:
        """Radau collocation: each panel's flow (term, batch, panel, 2n, 2n), and its scalar."""
        algebra, arithmetic = self.algebra, self.arithmetic
        place = stroke, portion, level, arithmetic
        found, nodes = self._disturbed(self.hamiltonian.panels(*place)), node_count(arithmetic)
        weights = arithmetic.points(radau.tableau(nodes, arithmetic.bits)[1])
        powers = np.where(wanted[:, None], self._powers, arithmetic.zeros(1))
        cells, side = _CHUNK_CELLS // (1 if arithmetic.is_float else 20), found.side
        at_once = max(1, cells // (self.batch * (side * nodes) ** 2))
        for first in range(0, found.block.shape[-1] // nodes, at_once):
            H, c = found.part(slice(first * nodes, (first + at_once) * nodes)).at(
                powers, arithmetic
            )
            H = H.reshape(len(H), -1, side, side)
            if shifted:
                shifts = self.hamiltonian.shifts(*place).part(slice(first, first + at_once))
                P = shifts.at(powers, arithmetic)[0].reshape(len(H), -1, side // 2, side // 2)
                H = _shifted(algebra.times, H, P.repeat(nodes, axis=1))
            flows = radau.propagators(algebra, -H.reshape(len(H), -1, nodes, side, side), weights)
            flows = _shifted(algebra.times, flows, -P) if shifted else flows
            scalars = c.reshape(len(H), self.batch, -1, nodes) @ weights[-1]
            yield flows.reshape(len(H), self.batch, -1, side, side), scalars


def _shifted(times: Callable[[Numbers, Numbers], Numbers], M: Numbers, P: Numbers) -> Numbers:
    """A Hamiltonian matrix or a flow, in the variables (X, Y − PX)."""
    n, M = P.shape[-1], M.copy()
    M[..., :n] += times(M[..., n:], P)
    M[..., n:, :] -= times(P, M[..., :n, :])
    return M
