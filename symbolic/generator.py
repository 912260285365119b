"""The dressed generator and the quench matrices of any machine.

Matrices act on column vectors: entry (j, i) belongs to the jump i → j. `fields` maps a current's
name to its counting field; a current that is left out is not counted.
"""

from collections.abc import Mapping

import sympy as sp

from effluct.symbolic.machine import Machine, efficiency_of, jumps
from effluct.symbolic.parts import TIME
from effluct.symbolic.thermodynamics import WORK

Fields = Mapping[str, sp.Expr]


def entropy_fields(machine: Machine, gamma1: sp.Expr, gamma2: sp.Expr) -> dict[str, sp.Expr]:
    """The field on each current that counts γ1 Σ1 + γ2 Σ2."""
    efficiency = efficiency_of(machine)
    return {
        name: gamma1 * efficiency.input.get(name, 0) + gamma2 * efficiency.output.get(name, 0)
        for name in machine.currents
        if name in efficiency.input or name in efficiency.output
    }


def controls_during(machine: Machine, stroke: int) -> dict[sp.Symbol, sp.Expr]:
    """The substitution that puts a stroke's values in place of the controls."""
    if machine.is_steady:
        return {}
    return {sp.Symbol(name): value for name, value in machine.protocol[stroke].controls.items()}


def dressed_generator(machine: Machine, fields: Fields, stroke: int = 0) -> sp.ImmutableMatrix:
    """L_ji = Σ k exp(Σ_c γ_c d_c) over the jumps i → j, L_ii = −Σ k + γ_work dE_i/dt."""
    controls = controls_during(machine, stroke)
    generator = sp.zeros(len(machine.states))
    for jump in jumps(machine):
        if jump.coupling.xreplace(controls) == 0:  # absent, even where its rate law diverges
            continue
        rate = jump.rate.xreplace(controls)
        tilt = sum(fields.get(c, 0) * d.xreplace(controls) for c, d in jump.increments.items())
        generator[jump.target, jump.source] += rate * sp.exp(tilt)
        generator[jump.source, jump.source] -= rate
    if not machine.is_steady:
        for i, energy in enumerate(machine.states.values()):
            generator[i, i] += fields.get(WORK, 0) * energy.xreplace(controls).diff(TIME)
    return sp.ImmutableMatrix(generator)


def quench(machine: Machine, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
    """diag exp(γ_work ΔE_i), for the switch at the end of a stroke."""
    following = (stroke + 1) % len(machine.protocol)
    end = sp.Add(*(s.duration for s in machine.protocol[: stroke + 1]))
    before, after = controls_during(machine, stroke), controls_during(machine, following)
    changes = (
        energy.xreplace(after).xreplace({TIME: end if following else sp.S.Zero})
        - energy.xreplace(before).xreplace({TIME: end})
        for energy in machine.states.values()
    )
    return sp.ImmutableMatrix(sp.diag(*(sp.exp(fields.get(WORK, 0) * d) for d in changes)))
