"""Close to equilibrium: the two forces, the Onsager matrix, and the Gaussian rate function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from effluct.symbolic.closed_forms import two_state_cumulants as two_state_moments
from effluct.symbolic.closed_forms.cycle_expansion import PAIRS, CycleExpansion
from effluct.symbolic.closed_forms.formulas import escape_rates, is_two_state, symmetric
from effluct.symbolic.closed_forms.stages import Stage, Stages
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.given.cgf import gaussian_cgf
from effluct.symbolic.language.algebra import Abs, Max, Sign
from effluct.symbolic.language.definitions import Sizes, written_out
from effluct.symbolic.markov.machine import Machine, derived_parameters, efficiency_of, jumps
from effluct.symbolic.model.parts import TIME, Table
from effluct.symbolic.model.thermodynamics import thermal_efficiency
from effluct.symbolic.typeset.sheet import Sheet

Substitution = Mapping[sp.Symbol, sp.Expr]

_MAX_NODES = 5000
NAME_THEM = (
    "name the two parameters that drive it, with their equilibrium values, "
    "as in --equilibrium a=0 --equilibrium T_h=T_c"
)


def _unfolded(machine: Machine, expr: sp.Expr, numbers: bool = False) -> sp.Expr:
    """In terms of the free parameters alone, or of their values."""
    definitions = derived_parameters(machine)
    if numbers:
        free = {sp.Symbol(n): v for n, v in machine.parameters.items() if not v.free_symbols}
        definitions = free | definitions
    if Sizes(definitions).nodes(expr) > _MAX_NODES:
        raise InputError("the parameters are nested too deeply to expand about equilibrium")
    return written_out(expr, definitions)


def _with(machine: Machine, parameters: Mapping[str, sp.Expr], **changes: object) -> Machine:
    return machine._replace(parameters=Table({**machine.parameters, **parameters}), **changes)


def _fresh(machine: Machine, name: str) -> sp.Symbol:
    return Sheet([*machine.parameters, *machine.controls, *machine.currents]).symbol(name)


def named_forces(machine: Machine, equilibrium: Mapping[str, sp.Expr]) -> tuple[Machine, list[str]]:
    """The same machine with two parameters, its forces, that vanish at equilibrium."""
    forces = []
    for name, value in equilibrium.items():
        force = sp.Symbol(name) if value == 0 else _fresh(machine, f"delta_{name}")
        present = _unfolded(machine, sp.Symbol(name) - value, numbers=True)
        machine = _with(machine, {name: value + force} | {force.name: present})
        forces.append(force.name)
    return machine, forces


def _switch(machine: Machine, differences: Sequence[sp.Expr], besides: str = "") -> str | None:
    """A free parameter that makes all the differences vanish when it does."""
    unfolded = [_unfolded(machine, difference) for difference in differences]
    candidates = sorted(set().union(*(d.free_symbols for d in unfolded)) - {TIME}, key=str)
    if len(candidates) > 1:  # in μ = e*V, a unit such as e is known by its use elsewhere
        elsewhere = [*machine.states.values(), *(r.beta for r in machine.reservoirs.values())]
        used = set().union(*(_unfolded(machine, expr).free_symbols for expr in elsewhere))
        candidates.sort(key=used.__contains__)
    for symbol in candidates:
        if symbol.name != besides and all(d.xreplace({symbol: 0}) == 0 for d in unfolded):
            return str(symbol.name)
    return None


def automatic_forces(machine: Machine) -> tuple[Machine, list[str]]:
    """As `named_forces`, for a machine between two temperatures."""
    machine, thermal = _thermal_force(machine)
    if machine.is_steady:
        potentials = [reservoir.mu for reservoir in machine.reservoirs.values()]
        other = _switch(machine, [mu - potentials[0] for mu in potentials], thermal)
        if other is None:
            raise InputError(f"no parameter switches off the chemical bias; {NAME_THEM}")
        return machine, [thermal, other]
    used = set().union(*(energy.free_symbols for energy in machine.states.values()))
    driven = [name for name in machine.controls if sp.Symbol(name) in used]
    start = {name: machine.protocol[0].controls[name].xreplace({TIME: 0}) for name in driven}
    changes = [
        stroke.controls[name] - start[name] for stroke in machine.protocol for name in driven
    ]
    if other := _switch(machine, changes, thermal):
        return machine, [thermal, other]
    # Otherwise scale the driving about the controls' mean values at the starts of the strokes.
    amplitude, starts, elapsed = _fresh(machine, "amplitude"), [], sp.S.Zero
    for stroke in machine.protocol:
        starts.append(stroke.at(elapsed).controls)
        elapsed += stroke.duration
    centre = {name: sum(s[name] for s in starts) / len(starts) for name in driven}
    protocol = tuple(
        replace(
            s,
            controls=Table(
                {
                    **s.controls,
                    **{c: mean + amplitude * (s.controls[c] - mean) for c, mean in centre.items()},
                }
            ),
        )
        for s in machine.protocol
    )
    return _with(machine, {amplitude.name: sp.S.One}, protocol=protocol), [thermal, amplitude.name]


def _thermal_force(machine: Machine) -> tuple[Machine, str]:
    betas = list(dict.fromkeys(reservoir.beta for reservoir in machine.reservoirs.values()))
    if len(betas) != 2:
        raise InputError(f"the machine does not work between two temperatures; {NAME_THEM}")
    if switch := _switch(machine, [betas[0] - betas[1]]):
        return machine, switch
    force, mode = _fresh(machine, "delta_beta"), efficiency_of(machine).mode
    if mode is not None:
        hot, cold = machine.reservoirs["hot"], machine.reservoirs["cold"]
        moved = {
            n: replace(r, beta=hot.beta + force) if r.beta == cold.beta else r
            for n, r in machine.reservoirs.items()
        }
        return _with(
            machine,
            {force.name: _unfolded(machine, cold.beta - hot.beta, numbers=True)},
            reservoirs=Table(moved),
            efficiency=thermal_efficiency(mode, hot.beta, hot.beta + force),
        ), force.name
    warm, cool = sorted(betas, key=lambda beta: _unfolded(machine, beta, numbers=True).evalf())
    present = _unfolded(machine, cool - warm, numbers=True)
    for beta, other, value in ((warm, cool, cool - force), (cool, warm, warm + force)):
        for form in (beta, _unfolded(machine, beta)):
            for symbol in sorted(
                form.free_symbols - _unfolded(machine, other).free_symbols, key=str
            ):
                for given, wanted in ((form, value), (1 / form, 1 / value)):
                    slope = given.diff(symbol)  # β or T is linear in it, as in T = kB*T_h
                    if slope != 0 and not slope.has(symbol) and not other.has(symbol):
                        definition = (wanted - given.xreplace({symbol: 0})) / slope
                        changes = {force.name: present, symbol.name: definition}
                        return _with(machine, changes), force.name
    raise InputError(f"no parameter sets one temperature alone; {NAME_THEM}")


def onsager_matrix(machine: Machine, forces: Sequence[sp.Symbol], sheet: Sheet) -> sp.Matrix | None:
    """L in closed form, where forces[i] is conjugate to σ_i; None if there is none."""
    efficiency, off = efficiency_of(machine), dict.fromkeys(forces, sp.S.Zero)
    # At equilibrium the energies stand still, so only the couplings are left to vary by stroke.
    strokes = [
        replace(s, controls=Table((c, _unfolded(machine, v)) for c, v in s.controls.items()))
        for s in machine.protocol
    ]
    resting = tuple(
        replace(
            s,
            duration=_unfolded(machine, s.duration).xreplace(off),
            controls=Table((c, v.xreplace(off)) for c, v in s.controls.items()),
        )
        for s in strokes
    )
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
        stages.name_rates(stage, lambda rate: _unfolded(machine, rate).xreplace(off))
        for c in stage.channels:
            steps = []
            for i, form in enumerate((efficiency.input, efficiency.output)):
                step = _unfolded(machine, stages.increment(c, form))
                slope = step.diff(forces[i]) + sum(
                    step.diff(control)
                    * slopes.get(
                        (stage.label, i, control), sheet.symbol(f"d{control}", i + 1, stage.label)
                    )
                    for k, control in varied
                    if k == i
                )
                steps.append(
                    sheet.define(
                        slope.xreplace(off).xreplace(stage.controls),
                        "g",
                        i + 1,
                        c.number,
                        stage.label,
                    )
                )
            c.steps = tuple(steps)

    sheet.remark(
        "All rates here are at equilibrium; g(i,m) is what the forward jump m adds to σ(i), per "
        "unit of force i."
    )
    stages.write(write)
    if not machine.is_steady:
        return two_state_moments.onsager(stages)
    (stage,), size = stages.all, len(machine.states)
    expansion = CycleExpansion(size, stage.channels, escape_rates(sheet, stage, size), sheet)
    return symmetric(expansion.moments(at_equilibrium=True)[1]) / 2


def _refuse_kinks(machine: Machine, controls: Substitution, off: Substitution) -> None:
    """An increment with a kink or a step right at equilibrium has no slope there."""
    efficiency = efficiency_of(machine)
    factors = [*efficiency.input.values(), *efficiency.output.values()]
    for step in {*factors, *(d for jump in jumps(machine) for d in jump.increments.values())}:
        for part in _unfolded(machine, step).xreplace(controls).atoms(Abs, Sign, Max):
            gap = part.args[0] - (part.args[1] if isinstance(part, Max) else 0)
            if gap.has(*off) and gap.xreplace(off) == 0:
                raise InputError(f"{quoted(part)} has a kink at equilibrium, so no linear response")


def _scratch_sheet() -> Sheet:
    sheet = Sheet([])
    sheet.section("")
    return sheet


def gaussian_rate(
    means: Sequence[sp.Expr], covariance: sp.Matrix, direction: Sequence[sp.Expr]
) -> sp.Expr:
    """−min_γ φ(γ·direction) for a quadratic φ = aγ + bγ²/2, which is a²/2b."""
    gamma = sp.Dummy()
    phi = sp.expand(gaussian_cgf(means, covariance, [gamma * d for d in direction]))
    return phi.coeff(gamma, 1) ** 2 / (2 * (2 * phi.coeff(gamma, 2)))


def gaussian_results(
    onsager: sp.Matrix, forces: Sequence[sp.Symbol], eta: sp.Symbol, sheet: Sheet
) -> dict[str, sp.Basic]:
    """To leading order ⟨σ_i⟩ = F_i Σ_k L_ik F_k and C_ik = F_i F_k (L_ik + L_ki)."""
    named = sp.Matrix(
        2, 2, lambda i, k: sheet.define(onsager[i, k], "L", f"{i + 1}{k + 1}", always=True)
    )
    mean_values = [forces[i] * (named[i, 0] * forces[0] + named[i, 1] * forces[1]) for i in (0, 1)]
    cov_values = [forces[i] * forces[k] * (named[i, k] + named[k, i]) for i, k in PAIRS]
    means = [sheet.define(value, "m", i + 1) for i, value in enumerate(mean_values)]
    cov = symmetric(
        [
            sheet.define(v, "C", f"{i + 1}{k + 1}")
            for v, (i, k) in zip(cov_values, PAIRS, strict=True)
        ]
    )
    field = cov.adjugate() * sp.Matrix(means)  # parallel to the minimiser of φ
    results = {
        "coupling": (named[0, 1] + named[1, 0]) / (2 * sp.sqrt(named[0, 0] * named[1, 1])),
        "J": gaussian_rate(means, cov, (eta, 1)),
        "eta_macro": -means[1] / means[0],
        "eta_star": field[0] / field[1],
        "J_rev": gaussian_rate(means, cov, (1, 1)),
        "J_inf": gaussian_rate(means, cov, (1, 0)),
        "I_origin": sp.expand(field.dot(means)) / (2 * cov.det()),
    }
    sheet.remark(
        "L is the Onsager matrix, q the degree of coupling, and J the Gaussian rate function:"
    )
    for name, value in results.items():
        sheet.show(sheet.symbol("q" if name == "coupling" else name), value)
    whole = {
        "onsager": sp.ImmutableMatrix(onsager),
        "means": sp.ImmutableMatrix(mean_values),
        "covariance": symmetric(cov_values),
    }
    return results | whole
