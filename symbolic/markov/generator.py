"""The dressed generator and the quench matrices of any machine.

Matrices act on column vectors: entry (j, i) belongs to the jump i → j. `fields` maps a current's
name to its counting field; a current that is left out is not counted.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from effluct.symbolic.markov.machine import Machine, efficiency_of, jumps
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.model.thermodynamics import WORK

Fields = Mapping[str, sp.Expr]


def form_fields(forms: Sequence[Fields], gammas: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    """The field on each current that counts Σ_i γ_i × (linear form i of the currents)."""
    names = dict.fromkeys(name for form in forms for name in form)
    pairs = list(zip(forms, gammas, strict=True))
    return {name: sum(gamma * form.get(name, 0) for form, gamma in pairs) for name in names}


def entropy_fields(machine: Machine, gamma1: sp.Expr, gamma2: sp.Expr) -> dict[str, sp.Expr]:
    """The field on each current that counts γ1 Σ1 + γ2 Σ2."""
    efficiency = efficiency_of(machine)
    return form_fields((efficiency.input, efficiency.output), (gamma1, gamma2))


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


def _energies(machine: Machine, stroke: int, at_end: bool) -> sp.Matrix:
    energies = sp.Matrix(list(machine.states.values())).xreplace(controls_during(machine, stroke))
    if machine.protocol[stroke].is_constant:
        return energies
    time = sp.Add(*(s.duration for s in machine.protocol[: stroke + at_end]))
    return energies.xreplace({TIME: time})


def _work_factors(fields: Fields, changes: sp.Matrix) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(sp.diag(*(sp.exp(fields.get(WORK, 0) * d) for d in changes)))


def quench(machine: Machine, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
    """diag exp(γ_work ΔE_i), for the switch at the end of a stroke."""
    after = _energies(machine, (stroke + 1) % len(machine.protocol), at_end=False)
    return _work_factors(fields, after - _energies(machine, stroke, at_end=True))


def ramp(machine: Machine, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
    """The propagator through a stroke without jumps, which acts as a quench does."""
    start, end = (_energies(machine, stroke, at_end) for at_end in (False, True))
    return _work_factors(fields, end - start)
