"""The density matrix to a goal, and the check that a machine has just one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import finite, mid, nonzero, radius
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.linalg.correction import BALL_CELLS, SOUND, DirectCorrector
from effluct.numeric.linalg.products import Scaled
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal, direct, ladder, refine
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.cgf.evaluator import QuantumCgf
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.operators import Cycle, operator_of
from effluct.numeric.quantum.cgf.propagation import BALL_COST, MAX_PANELS, Propagation
from effluct.numeric.quantum.cgf.state import advanced
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.sectors import has_twins, not_unique
from effluct.numeric.quantum.model.space import Space
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError

_ROUNDINGS = 64  # that a propagator may gather in each time scale of its strokes
# The precision up to which a unique state is sought, beyond what the model's numbers call for.
_ROUNDED_BITS = 80  # for matrices of floats: 24 digits, well beyond their own
_EXACT_BITS = 160


def state_cells(
    phi: QuantumCgf, arithmetic: Arithmetic, portions: tuple[Fraction, ...] = ()
) -> Numbers:
    """The cells of ρ, with their bounds, once those portions of the strokes are done."""
    return cells_after(phi, arithmetic, phi.state, [portions])


def cells_after(
    phi: QuantumCgf,
    arithmetic: Arithmetic,
    start: Callable[[Propagation], Numbers],
    passes: Sequence[Sequence[Fraction]],
) -> Numbers:
    """The cells of a state, with their bounds, after some passes through portions of the strokes.

    `start` gives its cells (batch, cell) at the outset, for each run of the computation.
    """

    def compute(propagation: Propagation) -> tuple[Numbers, Numbers]:
        forward, plain = phi.at_rest(propagation), arithmetic.plain
        rho = Scaled(start(propagation)[None, ..., None], np.zeros(1))
        for portions in passes:
            rho = advanced(forward, portions, rho, 1, phi.state_scale)
        return rho.matrices[..., 0] * np.exp(rho.logarithm(plain)), plain.zeros(1)

    origin, lengths = arithmetic.zeros(phi.dimension, 1), arithmetic.points(np.ones((1, 1)))
    return phi.evaluator(arithmetic).run(compute, origin, up_to_degree(1, 0), lengths)[0, 0]


def density_matrix(phi: QuantumCgf, when: Instant, goal: Goal) -> Numbers:
    """The real and the imaginary part (2, level, level), in the frame of the laboratory."""
    space, values = phi.dynamics.space, phi.dynamics.values
    portions = when.portions if values.periodic else ()
    phi.sharpen_state()

    def parts(arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        real, imaginary = space.parts(state_cells(phi, arithmetic, portions))
        imaginary = np.where(space.row == space.column, arithmetic.zeros(1), imaginary)
        if when.time and any(values.frame):
            cosine, sine = map(arithmetic.convert, _turns(phi, when.time, arithmetic))
            real, imaginary = real * cosine + imaginary * sine, imaginary * cosine - real * sine
        return real, imaginary

    return matrix_to_goal(phi, space, parts, goal)


def matrix_to_goal(
    phi: Cgf, space: Space, cells: Callable[[Arithmetic], tuple[Numbers, Numbers]], goal: Goal
) -> Numbers:
    """A density matrix (2, level, level), from the real and the imaginary parts of its `cells`.

    In float64 the goal for ρ_ij is relative to sqrt(ρ_ii ρ_jj), and with digits to each part.
    """
    goal = replace(goal, absolute=1e-300) if goal.floats else goal

    def attempt(arithmetic: Arithmetic, _: Numbers) -> Numbers:
        real, imaginary = cells(arithmetic)
        imaginary = np.where(space.row == space.column, arithmetic.zeros(1), imaginary)
        parts = np.stack([real, imaginary])
        if goal.floats:
            close = 2 * radius(parts) <= goal.tolerance(space.scale(np.abs(mid(real))), arithmetic)
            settled = np.where(nonzero(parts), mid(parts), arithmetic.plain.zeros(1))
            parts = np.where(close, arithmetic.convert(settled), parts)
        return parts.reshape(-1, 1)

    parts = refine(phi, goal.of("the state"), (2 * space.size, 1), attempt, direct(phi, goal))
    zeros = np.zeros if goal.floats else lambda shape: Arithmetic(64).zeros(*shape)
    matrix = zeros((2, space.levels, space.levels))
    matrix[:, space.row, space.column] = parts.reshape(2, -1)
    return matrix


def _turns(phi: QuantumCgf, time: Fraction, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
    """The cosine and the sine of the angle by which the rotating frame has turned each cell."""
    space, values = phi.dynamics.space, phi.dynamics.values
    bits = values.working(arithmetic).bits + int(time).bit_length()
    with (exact := Arithmetic(bits)).active():
        speeds = np.concatenate(values.evaluate(values.frame, exact))
        angles = (speeds[space.row] - speeds[space.column]) * exact.numbers([time])
        angles[space.populations] = exact.zeros(1)
        return np.cos(angles), np.sin(angles)


def _operator_only(propagation: Propagation) -> tuple[Numbers, Numbers]:
    A, arithmetic = operator_of(propagation), propagation.arithmetic
    image = A.times(arithmetic.points(propagation.dynamics.space.identity[None]))
    return image[None] + A.logarithm, arithmetic.zeros(1)


def _regular_in_floats(phi: QuantumCgf) -> bool:
    """Whether the matrix of the equation for ρ is further from singular than rounding explains."""
    dynamics, rest = phi.dynamics, phi.plain_floats()
    with FLOAT64.active():
        if not dynamics.fits_floats or isinstance(A := operator_of(rest), Cycle):
            return False
        corrector = next(phi.locator.with_matrix(A, rest)).corrector
        assert isinstance(corrector, DirectCorrector)
        if dynamics.values.periodic:
            error = FLOAT64.epsilon() * _ROUNDINGS * sum(1 + x for x in dynamics.stiffness)
            regular = corrector.condition * error < SOUND
        else:
            regular = corrector.tolerates(phi.liouvillian.uncertainty(rest.fields, rest.algebra))
        return bool((regular & corrector.sound(FLOAT64)).all())


@doing("checking that the state at long times is unique")
def check_unique(phi: QuantumCgf) -> None:
    """Refuses a machine whose state at long times depends on its start."""
    dynamics, values = phi.dynamics, phi.dynamics.values
    if has_twins(values, dynamics.space.blocks.tolist()):  # so all coherences must be followed
        dynamics = Dynamics(values, [0] * values.size)
        phi = QuantumCgf(Locator(dynamics), phi.forms)
    speeds = zip(values.strokes, dynamics.stiffness if dynamics.smooth else (), strict=False)
    speed, stroke = max(((speed, k) for k, speed in speeds if values.smooth[k]), default=(0, 0))
    if speed > 2 * MAX_PANELS:
        raise AccuracyError(f"cannot follow stroke {stroke + 1}: {phi.obstacle}")
    if _regular_in_floats(phi):
        return
    most = _ROUNDED_BITS + 2 * values.rate_bits if values.rounded else _EXACT_BITS + phi.zero_bits
    most += phi.lost_bits
    if in_floats := dynamics.space.size > BALL_CELLS or speed > MAX_PANELS / BALL_COST:
        most = FLOAT64.bits
    steps = [a for a in ladder(phi, Goal(3)) if a != EXTENDED]
    for arithmetic in [a for a in steps if a.bits <= most] or steps[:1]:
        with arithmetic.active():
            rho = state_cells(phi, arithmetic)
            if finite(rho).all() and (radius(rho) < SOUND).all():
                return
    with arithmetic.active():  # is it the dynamics that fails, and not the equation for ρ?
        origin = arithmetic.zeros(phi.dimension, 1)
        followed = phi.evaluator(arithmetic).run(
            _operator_only, origin, up_to_degree(1, 0), 1 + mid(origin)
        )
    if not finite(followed).all():
        raise AccuracyError(f"cannot compute the state. Most likely {phi.obstacle}")
    raise not_unique(values, in_floats)
