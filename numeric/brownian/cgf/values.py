"""A Brownian machine at its parameter values: the checks on them, and the scales that they set."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import finite, mid, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.model.meshes import Meshes
from effluct.numeric.model.value_checks import NOT_REAL, check_values, fault_of, negative
from effluct.numeric.model.values import ModelValues
from effluct.symbolic.activity import doing
from effluct.symbolic.brownian.dynamics import langevin_of
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.errors import ModelError, quoted

_FRICTION = "friction"


class _Coefficient(NamedTuple):
    """One that must be positive has a `demand`, which words the error if it is not."""

    place: str
    what: str
    expr: sp.Expr
    demand: str = ""


def power_of_two(value: arb) -> arb:
    """The nearest one to a positive value, or else 1."""
    if not value > 0:
        return arb(1)
    return arb((1, round(float(value.log() / arb(2).log()))))


class BrownianValues(ModelValues):
    """Construction checks that the values make sense; `confinement` checks the rest.

    The solver works in the units `lengths` for the variables and `heat` for energies, so that SI
    values lose nothing. `rate` is the typical speed of the dynamics.
    """

    def __init__(self, machine: BrownianMachine) -> None:
        super().__init__(machine)
        self.machine, self.langevin = machine, langevin_of(machine)
        self.size = self.langevin.size
        scale_bits = check_values(machine, self)
        self._coefficients = list(self._listed())
        self._meshes = Meshes(self._rows, self._diverging, scale_bits)
        with self.exact.active(), doing("checking the potential and the friction"):
            self.lasting = nonzero(self.durations(self.exact)[:, 0])
            moving = [not stroke.is_constant for stroke in self.protocol] or [False]
            self.smooth = tuple((self.lasting & moving).tolist())
            for stroke in np.flatnonzero(self.lasting).tolist():
                self._check(stroke)
            self._find_scales()
        # Each further digit of an integration in time is costly.
        self.zero_bits = 64 + 4 * scale_bits if any(self.smooth) else 200 + 16 * scale_bits

    def _listed(self) -> Iterator[_Coefficient]:
        machine, langevin = self.machine, self.langevin
        for name in machine.controls:
            yield _Coefficient("[[protocol]]", f"set.{name}", sp.Symbol(name))
        for name, reservoir in machine.reservoirs.items():
            for expr in (reservoir.beta, 1 / reservoir.beta):
                yield _Coefficient(f"[reservoirs] {name}", "the temperature", expr, "and finite")
        for entry in dict.fromkeys(langevin.energy[i, j] for i, j in self._potential_cells()):
            yield _Coefficient("potential", "a coefficient", entry)
        for (name, x), force in zip(machine.coordinates.items(), langevin.forces, strict=True):
            place = f"[coordinates] {name}"
            for entry in dict.fromkeys(force):
                yield _Coefficient(place, "a coefficient of the force", entry)
            for contact, friction in x.friction.items():
                yield _Coefficient(place, f"the {_FRICTION} to {quoted(contact)}", friction)
            if x.mass is not None:
                advice = "; leave it out for an overdamped coordinate"
                yield _Coefficient(place, "the mass", x.mass, advice)
                continue
            whole, advice = sp.Add(*x.friction.values()), "at all times, unless there is a mass"
            for expr in (whole, 1 / whole) if whole else (whole,):
                yield _Coefficient(place, "the total friction", expr, advice)

    def _potential_cells(self) -> list[tuple[int, int]]:
        indices = [*range(len(self.machine.coordinates)), self.size]
        return [(i, j) for i in indices for j in indices if i <= j]

    def _rows(self, stroke: int, arithmetic: Arithmetic, fractions: Balls) -> Balls:
        expressions = [coefficient.expr for coefficient in self._coefficients]
        return self.at_instants(expressions, arithmetic, stroke, fractions)[..., 0]

    def signature(self, stroke: int, fractions: Balls) -> Balls:
        """All that the dynamics and the currents depend on, in the exact arithmetic."""
        rows = self._rows(stroke, self.exact, fractions)
        return rows[len(self.machine.controls) :]

    def mesh(self, stroke: int, bits: int | None = None) -> mesh.Mesh:
        return self._meshes.of(stroke, bits)

    def samples(self, stroke: int) -> Balls:
        """Fractions of a stroke that meet all its features."""
        if not self.smooth[stroke]:
            return mesh.spread([(0, 0)], 1)
        panels = self.mesh(stroke).panels
        return mesh.spread(panels, max(2, 16 // len(panels)))

    def place(self, portions: Sequence[Fraction]) -> tuple[int, Fraction]:
        """The stroke that goes on once those portions are done, and the fraction of it."""
        if not self.periodic:
            return 0, Fraction(0)
        stroke = next(k for k, portion in enumerate(portions) if portion < 1 and self.lasting[k])
        return stroke, portions[stroke]

    def _during(self, place: str, stroke: int) -> str:
        if place == "[[protocol]]":
            return f"{place} stroke {stroke + 1}"
        return place + f", during stroke {stroke + 1}" * self.periodic

    def _error(self, stroke: int, row: int, fault: str) -> ModelError:
        place, what, _, demand = self._coefficients[row]
        if demand:
            fault = f"must be above zero{' ' * demand[0].isalpha()}{demand}"
        return ModelError(f"{self._during(place, stroke)}: {what} {fault}")

    def _diverging(self, stroke: int, row: int) -> ModelError:
        return self._error(stroke, row, NOT_REAL)

    def _check(self, stroke: int) -> None:
        frictions = [k for k, c in enumerate(self._coefficients) if f"{_FRICTION} to" in c.what]
        if self.smooth[stroke]:  # coarsely first, so that a plain fault is named before the mesh's
            self._scan(stroke, mesh.spread([(0, 0)], 16), frictions)
            rows = self._rows(
                stroke, self.exact, self.exact.numbers([Fraction(k, 48) for k in range(49)])
            )
            for k, coefficient in enumerate(self._coefficients):  # as where 1 + sin touches zero
                if coefficient.demand and (finite(rows[k]) & ~(rows[k] > 0)).any():
                    raise self._diverging(stroke, k)
        rows = self._scan(stroke, self.samples(stroke), frictions)
        if self.smooth[stroke] and frictions:
            with (arithmetic := self._meshes.arithmetic).active():
                found = self._meshes.negative(
                    stroke,
                    lambda at: self._rows(stroke, arithmetic, at)[frictions],
                    rows[frictions],
                )
            if found is not None:
                raise self._error(stroke, frictions[found[0]], negative(found[1]))
        present = iter(nonzero(rows[frictions]))
        for name, x in self.machine.coordinates.items():
            contacts = [(reservoir, next(present)) for reservoir in x.friction]
            for (a, first), (b, second) in combinations(contacts, 2) if x.mass is None else ():
                if (first & second).any():
                    raise ModelError(
                        f"{self._during(f'[coordinates] {name}', stroke)}: it is overdamped and "
                        f"has friction to {quoted(a)} and {quoted(b)} at once, so the heat between "
                        "them would be infinite; give it a 'mass', or switch one friction off"
                    )

    def _scan(self, stroke: int, fractions: Balls, frictions: list[int]) -> Balls:
        rows = self._rows(stroke, self.exact, fractions)
        for k, (coefficient, row) in enumerate(zip(self._coefficients, rows, strict=True)):
            for value in {id(value): value for value in row}.values():
                if fault := fault_of(value, self.smooth[stroke]):
                    raise self._error(stroke, k, fault)
                if not value > 0 if coefficient.demand else k in frictions and value < 0:
                    raise self._error(stroke, k, negative(value))
        return rows

    def over_cycle(self, expressions: list[sp.Expr]) -> tuple[Balls, Balls]:
        """Midpoints (expression, instant) throughout the cycle, and each instant's rough share."""
        blocks, shares, durations = [], [], self.durations(self.exact)[:, 0]
        for stroke in np.flatnonzero(self.lasting).tolist():
            at = self.samples(stroke)
            blocks.append(self.at_instants(expressions, self.exact, stroke, at)[..., 0])
            edges = np.array([arb(0), *(at[1:] + at[:-1]) / 2, arb(1)])
            shares.append(np.diff(edges) * durations[stroke] / durations.sum())
        return mid(np.concatenate(blocks, 1)), mid(np.concatenate(shares))

    def _find_scales(self) -> None:
        langevin, coordinates = self.langevin, self.machine.coordinates.values()
        used = dict.fromkeys(name for x in coordinates for name in x.friction)
        temperatures = [1 / self.machine.reservoirs[name].beta for name in used] or [sp.S.One]
        springs = [pull[i] for i, pull in enumerate(langevin.pulls)]
        springs += [langevin.energy[v, v] for v in langevin.velocities.values()]
        block, shares = self.over_cycle([*temperatures, *springs, *langevin.drift[:-1, :-1]])
        means = (np.abs(block) * shares).sum(axis=1)
        heat, stiffness, drift = np.split(means, np.cumsum([len(temperatures), self.size]))
        self.heat = power_of_two(heat.sum() / len(heat))
        lengths = np.array([power_of_two((self.heat / k).sqrt()) for k in stiffness])
        self.lengths = np.append(lengths, arb(1))[: langevin.width]
        scaled = drift.reshape(self.size, -1) * lengths / lengths[:, None]
        self.rate = power_of_two(mid(scaled.sum(axis=1)).max())
