"""The Brownian machine: coordinates in a quadratic potential, as exact SymPy expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import sympy as sp

from effluct.symbolic.brownian.coordinates import (
    Coordinate,
    force_current,
    read_coordinates,
    read_potential,
)
from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.exact import NumberLike
from effluct.symbolic.model.base import Entry, Model
from effluct.symbolic.model.description import read_efficiency, read_reservoirs
from effluct.symbolic.model.parts import Efficiency, Form, Reservoir, Stroke, Table
from effluct.symbolic.model.thermodynamics import WORK, entropy_current, heat_current


@dataclass(frozen=True, init=False, repr=False)
class BrownianMachine(Model):
    """Particles in a quadratic potential, steady or periodically driven. Immutable.

    The arguments are the tables of a model file. A value is a number, an expression as text, or a
    SymPy expression. Each coordinate x obeys::

        m x'' = −∂U/∂x + force − friction · x' + noise of strength 2 · friction · T

    Parameters
    ----------
    potential : str or sympy.Expr
        U, at most quadratic in the coordinates. It may use controls.
    coordinates : dict of dict
        For each name, 'friction' as a dict by reservoir; optionally a 'mass'; and optionally a
        'force' that is not in U, at most linear in the coordinates. Without a mass the coordinate
        is overdamped, and may have only one friction that is not zero at a time.
    reservoirs : dict of dict
        For each name, 'beta' or 'temperature', which may use controls.
    name : str, optional
        A title for reports and figures.
    parameters : dict, optional
        Values by name, which may use one another.
    protocol : list of dict, optional
        The strokes of a cycle, as for a `Machine`. Without it the machine is steady.
    efficiency : dict, optional
        Either 'mode', or 'input' and 'output', as for a `Machine`.

    Attributes
    ----------
    name, potential, parameters, coordinates, reservoirs, protocol, efficiency
        The arguments, read-only, with exact SymPy expressions for values.
    states, transitions
        Both are empty, so that a loop over machines of several kinds can ask for them.

    Raises
    ------
    ModelError
        If a table is malformed, or the potential is not quadratic. Values that make no sense, such
        as a trap that does not confine, are reported by `solve`.

    Examples
    --------
    A bead that is driven round its trap:

    >>> import effluct
    >>> bead = effluct.BrownianMachine(
    ...     potential="(x^2 + y^2) / 2",
    ...     coordinates={
    ...         "x": {"friction": {"bath": 1}, "force": "-y / 2"},
    ...         "y": {"friction": {"bath": 1}, "force": "x / 2"},
    ...     },
    ...     reservoirs={"bath": {"temperature": 1}},
    ... )
    >>> print(f"{effluct.solve(bead).cumulant('work'):.6f}")
    0.500000
    """

    name: str
    potential: sp.Expr
    parameters: Table[sp.Expr]
    coordinates: Table[Coordinate]
    reservoirs: Table[Reservoir]
    protocol: tuple[Stroke, ...]
    efficiency: Efficiency | None

    states = Table[sp.Expr]()
    transitions = ()
    _drive_words = "the forces"

    def __init__(
        self,
        *,
        potential: NumberLike,
        coordinates: Mapping[str, Mapping[str, Entry]],
        reservoirs: Mapping[str, Mapping[str, NumberLike]],
        name: str = "",
        parameters: Mapping[str, NumberLike] | None = None,
        protocol: Sequence[Mapping[str, Entry]] | None = None,
        efficiency: Mapping[str, NumberLike] | None = None,
    ) -> None:
        if potential is None:
            raise ModelError(
                "'potential' is missing; in a file it must stand before the first [table]"
            )
        self._begin(name, parameters, protocol)
        parts, names = vars(self), (self.parameters, self.controls)
        parts["reservoirs"] = read_reservoirs(reservoirs, *names)
        for key in (key for key, reservoir in self.reservoirs.items() if reservoir.mu != 0):
            raise ModelError(f"[reservoirs] {key}, mu: a Brownian machine exchanges no particles")
        for number in (k for k, s in enumerate(self.protocol, 1) if s.thermalize is not None):
            raise ModelError(
                f"[[protocol]] stroke {number}, thermalize: needs a machine with states. To let a "
                "particle thermalise, hold its controls for many relaxation times"
            )
        parts["coordinates"] = read_coordinates(coordinates, *names, self.reservoirs)
        known = [*self.parameters, *self.controls]
        parts["potential"] = read_potential(potential, known, self.coordinates)
        parts["efficiency"] = read_efficiency(efficiency, *names, self.reservoirs, self.currents)

    @staticmethod
    def _claims(document: Mapping[str, object]) -> bool:
        return "potential" in document and "states" not in document

    def _production_form(self) -> Form:
        return Table((entropy_current(name), sp.S.NegativeOne) for name in self.reservoirs)

    @property
    def _energies(self) -> list[sp.Expr]:
        return [self.potential]

    @property
    def _drives(self) -> list[sp.Expr]:
        return [x.force for x in self.coordinates.values() if x.force is not None]

    def _driven_by(self, factor: sp.Expr) -> Self:
        scaled = {
            name: x if x.force is None else replace(x, force=factor * x.force)
            for name, x in self.coordinates.items()
        }
        return self._replace(coordinates=Table(scaled))

    @property
    def _extent(self) -> str:
        count = len(self.coordinates)
        heavy = sum(coordinate.mass is not None for coordinate in self.coordinates.values())
        sort, rest = "inertial " if heavy else "overdamped ", ""
        if 0 < heavy < count:
            sort, rest = "", f", {heavy} with mass"
        return f"{count} {sort}coordinate{'s' * (count > 1)}{rest}"

    @property
    def currents(self) -> tuple[str, ...]:
        """The names of what can be counted, each positive into the system.

        Returns
        -------
        tuple of str
            'work'; work_x, the part of it that the force does, for each coordinate x;
            then heat_R and entropy_R for each reservoir R.
        """
        return (
            WORK,
            *map(force_current, self.coordinates),
            *map(heat_current, self.reservoirs),
            *map(entropy_current, self.reservoirs),
        )
