"""The Langevin equations of a Brownian machine, and their dressing by counting fields.

The variables z are the coordinates, then the velocities of those with mass, and last the constant
1, which makes every affine function linear. With `∘` for a Stratonovich product::

    dz = drift · z dt + Σ_r e_r √s_r dW_r
    dΣ = ½ zᵀ rate z dt + Σ_r (kick_r · z) ∘ √s_r dW_r + boundary · dE
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from effluct.symbolic.brownian.coordinates import Coordinate, force_current
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.model.parts import Fields, Reservoir, Table
from effluct.symbolic.model.thermodynamics import WORK, entropy_current, heat_current


@dataclass(frozen=True)
class Noise:
    """White noise of strength s on one variable."""

    variable: int
    strength: sp.Expr


@dataclass(frozen=True)
class Increments:
    """What is counted, as in the equation for dΣ. Row r of `kicks` belongs to noise r."""

    rate: sp.Matrix
    kicks: sp.Matrix
    boundary: sp.Expr


class Langevin:
    """In the parameters and the controls. `size` counts the variables without the constant."""

    def __init__(
        self,
        potential: sp.Expr,
        coordinates: tuple[tuple[str, Coordinate], ...],
        reservoirs: Table[Reservoir],
        controls: tuple[str, ...],
    ) -> None:
        self._coordinates, self._reservoirs = coordinates, reservoirs
        self._positions = [sp.Symbol(name) for name, _ in coordinates]
        heavy = [i for i, (_, x) in enumerate(coordinates) if x.mass is not None]
        self.velocities = {i: len(coordinates) + k for k, i in enumerate(heavy)}
        self.size = len(coordinates) + len(heavy)
        self.shifting = potential.has(*map(sp.Symbol, controls))
        self.forces = [self._row(x.force or sp.S.Zero) for _, x in coordinates]
        self.energy = sp.zeros(self.size + 1)  # E = ½ zᵀ energy z
        self.energy[-1, -1] = 2 * self._at_origin(potential)
        self.drift, self.noises = sp.zeros(self.size + 1), list[Noise]()
        self.pulls = []  # the whole force on each coordinate
        for i, (_, x) in enumerate(coordinates):
            self.energy[i, :] = gradient = self._row(_derivative(potential, self._positions[i]))
            self.energy[-1, i] = gradient[-1]
            self.pulls.append(pull := self.forces[i] - gradient)
            friction = sum(x.friction.values(), sp.S.Zero)
            if x.mass is None:
                self.drift[i, :] = pull / friction
                temperature = in_contact(x, {r: 1 / reservoirs[r].beta for r in x.friction})
                self.noises.append(Noise(i, 2 * temperature / friction))
                continue
            v = self.velocities[i]
            self.energy[v, v], self.drift[v, :] = x.mass, pull / x.mass
            self.drift[i, v], self.drift[v, v] = 1, -friction / x.mass
            for name, part in x.friction.items():
                self.noises.append(Noise(v, 2 * part / (reservoirs[name].beta * x.mass**2)))
        self.affine = any(entry != 0 for entry in (*self.energy[-1, :], *self.drift[:, -1]))
        self.affine |= any(force[-1] != 0 for force in self.forces)

    def _at_origin(self, expr: sp.Expr) -> sp.Expr:
        return sp.S(expr.xreplace(dict.fromkeys(self._positions, sp.S.Zero)))

    def _row(self, affine: sp.Expr) -> sp.Matrix:
        slopes = [_derivative(affine, x) for x in self._positions]
        return sp.Matrix([[*slopes, *[0] * len(self.velocities), self._at_origin(affine)]])

    def weights(self, fields: Fields) -> tuple[dict[str, sp.Expr], list[sp.Expr], sp.Expr]:
        """The fields on each reservoir's heat, on each force's work, and on the energy.

        Where the potential moves, the first law W = ΔE − ΣQ books the work on the others. Then no
        quench and no derivative of a control is needed.
        """
        zero = sp.S.Zero
        work = fields.get(WORK, zero)
        boundary, direct = (work, zero) if self.shifting else (zero, work)
        heats = {
            name: fields.get(heat_current(name), zero)
            + fields.get(entropy_current(name), zero) * reservoir.beta
            - boundary
            for name, reservoir in self._reservoirs.items()
        }
        works = [fields.get(force_current(name), zero) + direct for name, _ in self._coordinates]
        return heats, works, boundary

    def increments(self, fields: Fields) -> Increments:
        """The heat is (noise − friction · ẋ) ∘ dx, and the work of a force is force ∘ dx."""
        heats, works, boundary = self.weights(fields)
        half, kicks = sp.zeros(self.size + 1), []
        for i, (_, x) in enumerate(self._coordinates):
            along = works[i] * self.forces[i]
            if x.mass is None:  # its reservoir balances the whole force
                kicks.append(along - in_contact(x, heats) * self.pulls[i])
                half += kicks[-1].T * self.drift[i, :]
                continue
            velocity = sp.eye(self.size + 1)[self.velocities[i], :]
            half += along.T * velocity
            for name, friction in x.friction.items():
                kicks.append(heats[name] * x.mass * velocity)
                half[self.velocities[i], self.velocities[i]] -= heats[name] * friction
        return Increments(half + half.T, sp.Matrix.vstack(half[:0, :], *kicks), boundary)

    def dressed(self, fields: Fields) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
        """A, S and V in the Riccati equation of the dressed dynamics.

        The average of exp(γ·Σ) from z onwards stays Gaussian, exp(c + ½ zᵀPz), with::

            −dP/dt = AᵀP + PA + PSP + V        −dc/dt = ½ tr(A + SP − drift)
        """
        counted = self.increments(fields)
        tilted, spread, weight = self.drift.copy(), sp.zeros(self.size + 1), counted.rate
        for r, noise in enumerate(self.noises):
            kick = counted.kicks[r, :]
            tilted[noise.variable, :] += noise.strength * kick
            spread[noise.variable, noise.variable] += noise.strength
            weight += noise.strength * (kick.T * kick)
        return tilted, spread, weight

    @property
    def width(self) -> int:
        """The size of the matrices: the constant is kept only where something depends on it."""
        return self.size + self.affine

    def hamiltonian(self, fields: Fields) -> sp.ImmutableMatrix:
        """H in the linear form of the Riccati equation: P = Y X⁻¹ with d(X, Y)/dt = H (X, Y)."""
        A, S, V = (block[: self.width, : self.width] for block in self.dressed(fields))
        return sp.ImmutableMatrix(sp.Matrix.vstack(A.row_join(S), (-V).row_join(-A.T)))


def _derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Of a polynomial in x. SymPy's `diff` takes ten times as long, asking for signs and zeros."""
    if not expr.has_free(x):
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(_derivative(term, x) for term in expr.args))
    if expr.is_Mul:
        parts = expr.args
        varying = (k for k, part in enumerate(parts) if part.has_free(x))
        return sp.Add(
            *(sp.Mul(*parts[:k], _derivative(parts[k], x), *parts[k + 1 :]) for k in varying)
        )
    if expr.is_Pow and expr.exp == 2:
        return expr.base * (2 * _derivative(expr.base, x))
    return sp.S.One if expr == x else expr.diff(x)


def in_contact(x: Coordinate, values: Fields) -> sp.Expr:
    """The value of whichever reservoir an overdamped coordinate is in at the time."""
    if len(x.friction) == 1:
        return values[next(iter(x.friction))]
    weighted = sum(friction * values[name] for name, friction in x.friction.items())
    return weighted / sum(x.friction.values())


_shared = lru_cache(maxsize=32)(Langevin)


def langevin_of(machine: BrownianMachine) -> Langevin:
    """Built once for all values of the parameters."""
    coordinates = tuple(machine.coordinates.items())
    return _shared(machine.potential, coordinates, machine.reservoirs, machine.controls)
