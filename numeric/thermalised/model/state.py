"""The density matrix of a thermalised cycle: a Gibbs state, taken through the strokes since."""

from dataclasses import replace

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid, radius
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix
from effluct.numeric.model.times import read_instant
from effluct.numeric.quantum.cgf.density import cells_after
from effluct.numeric.quantum.cgf.evaluator import QuantumCgf
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.numeric.thermalised.model.cycle import START, Leg
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.model.parts import Table


def real_cells(matrix: BlockMatrix) -> Numbers:
    """A Hermitian matrix as the Liouvillian takes it."""
    return matrix.real if matrix.imag is None else matrix.real + matrix.imag


def cells_of(matrix: BlockMatrix, algebra: Algebra) -> Numbers:
    """Its `real_cells` for one run of a computation. A noisy run stirs up their errors."""
    cells = real_cells(matrix)
    return cells if algebra.bounded else mid(algebra.disturbed(mid(cells), radius(cells)))


def state_after(levels: Levels, leg: Leg, arithmetic: Arithmetic) -> BlockMatrix:
    """ρ at the end of a leg that starts from a Gibbs state, in an active, bounded arithmetic."""
    assert isinstance(leg.start, int)
    cycle, basis = levels.cycle, levels.basis(leg.start, arithmetic)
    with levels.finer(arithmetic).active():
        weights = np.exp(levels.log_weights(leg.start, arithmetic))
        if not cycle.jumps_in(leg.steps):
            moved = basis._replace(vectors=levels.amplitudes(leg._replace(end=START), arithmetic))
            return moved.function(weights).map(arithmetic.convert)
        gibbs = basis.function(weights).map(arithmetic.convert)
    phi = QuantumCgf(Locator(cycle.dynamics), [Table()])

    def start(propagation: Propagation) -> Numbers:
        return cells_of(gibbs, propagation.algebra)[None]

    cells = cells_after(phi, arithmetic, start, [cycle.portions(step) for step in leg.steps])
    return BlockMatrix(cycle.space, *cycle.space.parts(cells))


def starting_state(levels: Levels, arithmetic: Arithmetic) -> BlockMatrix:
    """ρ at t = 0, dephased by the measurement of the bare energy that begins a record."""
    cycle, bounded = levels.cycle, replace(arithmetic, bounded=True)

    def compute(_: Arithmetic) -> BlockMatrix:
        leg = cycle.leg_until(read_instant(cycle.values, 0, "t", zero=True))
        surviving = EnergyMeasurement(cycle.values).degenerate()[cycle.space.same]
        with bounded.active():
            rho = state_after(levels, leg, bounded)
            return rho.map(lambda part: np.where(surviving, part, bounded.zeros(1)))

    return levels.kept(("start", bounded), arithmetic, compute)
