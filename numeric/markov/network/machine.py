"""The network of a `Machine` at its own parameter values."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from effluct.numeric.algorithms import mesh
from effluct.numeric.algorithms.mesh import Mesh
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.edge_checks import check_edges, check_energies
from effluct.numeric.markov.network.parametrised import COUPLING, WEIGHT, ParametrisedNetwork
from effluct.numeric.markov.network.survey import Survey
from effluct.numeric.model.value_checks import bits_to_decide, check_values, spread_bits
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.machine import Machine


class MachineNetwork(ParametrisedNetwork):
    """Construction checks that the values make sense, and finds which edges are present."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        scale_bits = check_values(machine, self)
        self._survey = Survey(self, scale_bits)
        with (arithmetic := Arithmetic(self.exact_bits)).active():
            check_energies(self, arithmetic)
            durations = self.durations(arithmetic)[:, 0]
            lasting = nonzero(durations)
            smooth, constant = lasting & self.smooth, lasting & ~np.array(self.smooth)
            self.active = np.zeros((len(self.source), len(lasting)), bool)
            columns = {name: c[:, constant, 0] for name, c in self.columns(arithmetic).items()}
            check_edges(machine, columns, np.flatnonzero(constant))
            self.active[:, constant] = nonzero(columns[COUPLING])
            rates = list((columns[COUPLING] * columns[WEIGHT])[self.active[:, constant]])
            for stroke in np.flatnonzero(smooth).tolist():
                rates += self._survey.peak_rates(stroke)
            rate_bits = spread_bits(rates + list(1 / durations[lasting]) * self.periodic)
        self.exact_bits = self.zero_bits = bits_to_decide(scale_bits, rate_bits)
        # Without jumps, how the energies move between a stroke's ends makes no difference.
        self.smooth = tuple((smooth & self.active.any(axis=0)).tolist())
        if any(self.smooth):  # each further digit of a time-ordered exponential is dear
            self.zero_bits = 64 + 2 * scale_bits + 2 * rate_bits
        self.check_connected()

    def mesh(self, stroke: int, bits: int | None = None) -> Mesh:
        return self._survey.mesh(stroke, bits)

    @lazy
    def unbooked(self) -> list[int]:
        """The transitions that occur, and change the energy, but have no reservoir."""
        found = np.zeros(len(self.source), bool)
        if all(transition.reservoir is not None for transition in self.machine.transitions):
            return []
        with self.exact.active():
            for k, smooth in enumerate(self.smooth):
                fractions = mesh.spread(self.mesh(k).panels if smooth else [(0, 0)], 1)
                energies = self.energies(k, fractions, self.exact)[..., 0]
                gaps = nonzero(energies[self.target] - energies[self.source]).any(axis=1)
                found |= gaps & self.active[:, k]
        pairs = zip(self.machine.transitions, found[::2] | found[1::2], strict=True)
        return [k for k, (transition, gap) in enumerate(pairs) if gap and not transition.reservoir]

    def refuse_steps(self, strokes: Iterable[int]) -> None:
        """A level that jumps inside a smooth stroke does work that dE/dt does not show."""
        with self.exact.active():
            for k in (k for k in strokes if self.smooth[k]):
                energies = partial(self.energies, k, arithmetic=self.exact)
                for _ in mesh.steps(lambda at: energies(at)[..., 0], self.mesh(k), 0):  # noqa: B023
                    raise InputError(
                        f"[[protocol]] stroke {k + 1}: an energy jumps inside it, and formulas "
                        "count such work only between strokes; split the stroke at the jump"
                    )
