"""Close to equilibrium: the Onsager matrix, Eq. (29), and the Gaussian rate function."""

from collections.abc import Mapping, Sequence
from functools import partial

import sympy as sp

from effluct.symbolic.closed_forms import two_state_cumulants
from effluct.symbolic.closed_forms.cycle_expansion import PAIRS, CycleExpansion
from effluct.symbolic.closed_forms.forces import unfolded
from effluct.symbolic.closed_forms.formulas import escape_rates, is_two_state, symmetric
from effluct.symbolic.closed_forms.stages import Stage, Stages
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.given.cgf import gaussian_cgf
from effluct.symbolic.language.algebra import Abs, Max, Sign
from effluct.symbolic.markov.machine import Machine, jumps
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Table
from effluct.symbolic.typeset.sheet import Sheet

Substitution = Mapping[sp.Symbol, sp.Expr]


def onsager_matrix(machine: Machine, forces: Sequence[sp.Symbol], sheet: Sheet) -> sp.Matrix | None:
    """L in closed form, where forces[i] is conjugate to σ_i; None if there is none."""
    forms, off = entropy_forms(machine), dict.fromkeys(forces, sp.S.Zero)
    # At equilibrium the energies stand still, so only the couplings are left to vary by stroke.
    strokes = [stroke._map(partial(unfolded, machine)) for stroke in machine.protocol]
    resting = tuple(stroke._map(lambda value: value.xreplace(off)) for stroke in strokes)
    scratch = Stages(machine, _scratch_sheet())
    closed = is_two_state(machine) and all(s.constant or s.idle for s in scratch.all)
    if not (machine.is_steady or closed):
        return None
    stages = Stages(machine._replace(protocol=resting), sheet)
    for controls in [stroke.controls for stroke in strokes] or [Table()]:
        _refuse_kinks(machine, {sp.Symbol(c): value for c, value in controls.items()}, off)
    slopes: dict[tuple[object, int, sp.Symbol], sp.Expr] = {}
    for stroke, stage, original in zip(strokes, stages.all, scratch.all, strict=False):
        stage.constant, stage.present = original.constant, original.present
        for name, value in stroke.controls.items():
            for i, force in enumerate(forces):
                if not stage.idle and any(s.controls[name].has(force) for s in strokes):
                    slope = value.diff(force).xreplace(off)
                    slopes[stage.label, i, sp.Symbol(name)] = sheet.define(
                        slope, f"d{name}", i + 1, stage.label, always=True
                    )
    varied = {(i, control) for _, i, control in slopes}

    def write(stage: Stage) -> None:
        stages.name_rates(stage, lambda rate: unfolded(machine, rate).xreplace(off))
        for c in stage.channels:
            steps = []
            for i, form in enumerate(forms):
                step = unfolded(machine, stages.increment(c, form))
                slope = step.diff(forces[i])
                for control in (control for k, control in varied if k == i):
                    generic = sheet.symbol(f"d{control}", i + 1, stage.label)
                    slope += step.diff(control) * slopes.get((stage.label, i, control), generic)
                slope = slope.xreplace(off).xreplace(stage.controls)
                steps.append(sheet.define(slope, "g", i + 1, c.number, stage.label))
            c.steps = tuple(steps)

    sheet.remark(
        "All rates here are at equilibrium; g(i,m) is what the forward jump m adds to σ(i), per "
        "unit of force i."
    )
    stages.write(write)
    if not machine.is_steady:
        return two_state_cumulants.onsager(stages)
    (stage,), size = stages.all, len(machine.states)
    expansion = CycleExpansion(size, stage.channels, escape_rates(sheet, stage, size), sheet)
    return symmetric(expansion.cumulants(at_equilibrium=True)[1]) / 2


def _refuse_kinks(machine: Machine, controls: Substitution, off: Substitution) -> None:
    """An increment with a kink or a step right at equilibrium has no slope there."""
    factors = [factor for form in entropy_forms(machine) for factor in form.values()]
    for step in {*factors, *(d for jump in jumps(machine) for d in jump.increments.values())}:
        for part in unfolded(machine, step).xreplace(controls).atoms(Abs, Sign, Max):
            gap = part.args[0] - (part.args[1] if isinstance(part, Max) else 0)
            if gap.has(*off) and gap.xreplace(off) == 0:
                raise InputError(f"{quoted(part)} has a kink at equilibrium, so no linear response")


def _scratch_sheet() -> Sheet:
    sheet = Sheet([])
    sheet.section("")
    return sheet


def gaussian_ldf(
    means: Sequence[sp.Expr], covariance: sp.Matrix, direction: Sequence[sp.Expr]
) -> sp.Expr:
    """J = −min_γ φ(γ·direction) = a²/2b for a quadratic φ = aγ + bγ²/2: Eq. (28)."""
    gamma = sp.Dummy()
    phi = sp.expand(gaussian_cgf(means, covariance, [gamma * d for d in direction]))
    return phi.coeff(gamma, 1) ** 2 / (2 * (2 * phi.coeff(gamma, 2)))


def gaussian_results(
    onsager: sp.Matrix, forces: Sequence[sp.Symbol], eta: sp.Symbol, sheet: Sheet
) -> dict[str, sp.Basic]:
    """To leading order ⟨σ_i⟩ = F_i Σ_k L_ik F_k and C_ik = F_i F_k (L_ik + L_ki)."""
    define = partial(sheet.define, always=True)
    named = sp.Matrix(2, 2, lambda i, k: define(onsager[i, k], "L", f"{i + 1}{k + 1}"))
    mean_values = [forces[i] * (named[i, 0] * forces[0] + named[i, 1] * forces[1]) for i in (0, 1)]
    cov_values = [forces[i] * forces[k] * (named[i, k] + named[k, i]) for i, k in PAIRS]
    means = [sheet.define(value, "m", i + 1) for i, value in enumerate(mean_values)]
    pairs = zip(cov_values, PAIRS, strict=True)
    cov = symmetric([sheet.define(value, "C", f"{i + 1}{k + 1}") for value, (i, k) in pairs])
    field = cov.adjugate() * sp.Matrix(means)  # parallel to the minimiser of φ
    results = {
        "coupling": (named[0, 1] + named[1, 0]) / (2 * sp.sqrt(named[0, 0] * named[1, 1])),
        "J": gaussian_ldf(means, cov, (eta, 1)),
        "eta_macro": -means[1] / means[0],
        "eta_star": field[0] / field[1],
        "J_rev": gaussian_ldf(means, cov, (1, 1)),
        "J_inf": gaussian_ldf(means, cov, (1, 0)),
        "I_origin": sp.expand(field.dot(means)) / (2 * cov.det()),
    }
    sheet.remark(
        "L is the Onsager matrix, q the degree of coupling, and J the Gaussian rate function:"
    )
    for name, value in results.items():
        sheet.show(sheet.symbol("q" if name == "coupling" else name), value)
    matrices = {"onsager": sp.ImmutableMatrix(onsager), "means": sp.ImmutableMatrix(mean_values)}
    return results | matrices | {"covariance": symmetric(cov_values)}
