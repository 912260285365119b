"""Questions about Brownian machines, each beside the plain SciPy script that answers it too.

A job takes a size and returns two functions that give the same numbers: ours, and the script.
The scripts know nothing of cut-offs, so every question is one that no cut-off decides.
"""

from itertools import count

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals, expm, solve_continuous_are
from scipy.optimize import minimize_scalar, root

import effluct

_FRESH = count()


def rate(phi, eta):
    return -minimize_scalar(lambda g: phi(g * eta, g), bracket=(0, -0.01)).fun


def lowest(phi, start, step=1e-5):
    """η* and I(0,0), from the zero of the gradient."""

    def gradient(g):
        return [(phi(*(g + d)) - phi(*(g - d))) / (2 * step) for d in step * np.eye(2)]

    g = root(gradient, start, tol=1e-8).x
    return g[0] / g[1], -phi(*g)


def steady_cgf(drift, noise, kick, weight):
    """For dz = drift z dt + √noise dW and dΣ = (kick z) · dz + ½ zᵀ weight z dt, in Itô's form."""
    tilted = drift + noise @ kick
    weight = weight + kick.T @ drift + drift.T @ kick + kick.T @ noise @ kick
    P = -solve_continuous_are(tilted, np.sqrt(noise), -weight, np.eye(len(drift)))
    return np.trace(noise @ (P + kick)) / 2


def gyrator_scan(size=30):
    """The rate function of the work at one value, for one load after another."""
    machine, loads = effluct.load("gyrator"), np.linspace(0.1, 0.2, size) + next(_FRESH) / 1009

    def script(load):
        force = np.array([[0, -load], [load, 0]])
        drift, noise = force - [[1, 0.6], [0.6, 1]], np.diag([6.0, 2.0])
        return -minimize_scalar(
            lambda g: steady_cgf(drift, noise, g * force, 0) + 0.06 * g, bracket=(0, 0.01)
        ).fun

    return (
        lambda: [
            effluct.solve(machine.with_parameters(load=load)).current_ldf("work", -0.06)
            for load in loads
        ],
        lambda: [script(load) for load in loads],
    )


def _chain(size):
    """Beads with mass between a hot and a cold bath; and φ of the hot bath's heat."""
    springs = [f"(x{i} - x{i + 1})^2 / 2" for i in range(size - 1)]
    ends = {0: {"hot": 1}, size - 1: {"cold": 1}}
    machine = effluct.BrownianMachine(
        potential=" + ".join([*springs, *(f"x{i}^2 / 2" for i in range(size))]),
        coordinates={f"x{i}": {"mass": 1, "friction": ends.get(i, {})} for i in range(size)},
        reservoirs={"hot": {"temperature": 2}, "cold": {"temperature": 1}},
    )
    links = np.diff(np.eye(size), axis=0)
    hot, cold = np.diag(np.eye(2 * size)[size]), np.diag(np.eye(2 * size)[-1])
    zero, stiffness = np.zeros((size, size)), links.T @ links + np.eye(size)
    motion = np.block([[zero, np.eye(size)], [-stiffness, zero]])
    work = hot @ motion + motion.T @ hot  # which the springs do on the hot bead

    def phi(g):
        return steady_cgf(motion - hot - cold, 4 * hot + 2 * cold, g * hot, -g * work)

    return machine, phi


def chain_cumulants(size=5):
    """The first three cumulants of the heat through a chain of beads with mass."""
    machine, phi = _chain(size)

    def ours():
        s = effluct.solve(machine)
        return [s.cumulant(*["heat_hot"] * order) for order in (1, 2, 3)]

    def script():
        fields = np.linspace(-0.02, 0.02, 9)
        return np.polyfit(fields, [phi(g) for g in fields], 8)[-2:-5:-1] * [1, 2, 6]

    return ours, script


def chain_ldf(size=10):
    """The rate function of that heat, at 20 values."""
    (machine, phi), values = _chain(size), np.linspace(0.02, 0.25, 20)
    return (
        lambda: effluct.solve(machine).current_ldf("heat_hot", values),
        lambda: [
            -minimize_scalar(lambda g, x=x: phi(g) - g * x, bounds=(-0.5, 0.2)).fun for x in values
        ],
    )


def _trap(strokes):
    """A trap that has each stiffness and temperature for a unit of time; and its φ."""
    machine = effluct.BrownianMachine(
        potential="k * x^2 / 2",
        coordinates={"x": {"friction": {"bath": 1}}},
        reservoirs={"bath": {"temperature": "T"}},
        protocol=[{"duration": 1, "set": {"k": k, "T": T}} for k, T in strokes],
        efficiency={"input": "heat_bath - entropy_bath", "output": "work"},
    )

    def phi(g1, g2):
        cycle = np.eye(2)
        for (k, T), (after, _) in zip(strokes, strokes[1:] + strokes[:1], strict=True):
            heat = g1 * (1 - 1 / T) * k  # which is the change of energy within a stroke
            cycle = expm(np.array([[-k, 2 * T], [0, k]])) @ [[1, 0], [heat, 1]] @ cycle
            cycle = [[1, 0], [-heat - g2 * (after - k), 1]] @ cycle
        growth = np.log(np.abs(eigvals(cycle)).max())
        return (sum(k for k, _ in strokes) - growth) / (2 * len(strokes))

    return machine, phi


def _curve(machine, phi, etas):
    return (
        lambda: effluct.solve(machine).efficiency_ldf(etas),
        lambda: [rate(phi, eta) for eta in etas],
    )


def trap_curve(size=50):
    """A curve of J, for a trap in three constant strokes."""
    return _curve(*_trap([(2, 4), (1.5, 3), (1, 1)]), np.linspace(-0.5, 0.4, size))


def staircase(size=20):
    """Five values of J, for a trap that opens and closes in `size` steps."""
    phases = 2 * np.pi * np.arange(size) / size
    strokes = np.round([1.5 + np.cos(phases) / 2, 2 + np.sin(phases)], 3).T.tolist()
    return _curve(*_trap(strokes), np.linspace(0, 0.4, 5))


def _smooth_cgf(hamiltonian, pieces, trace):
    """From the Floquet multipliers of a Hamiltonian matrix, and the mean of −tr(drift)."""

    def phi(g1, g2):
        cycle = np.eye(size := len(hamiltonian(0, 0, 0, 0)))
        for k, piece in enumerate(pieces):
            cycle = solve_ivp(
                lambda t, y, k=k: (hamiltonian(k, t, g1, g2) @ y.reshape(size, size)).ravel(),
                piece,
                cycle.ravel(),
                "DOP853",
                rtol=1e-11,
                atol=1e-13,
            ).y[:, -1]
        growth = np.log(np.sort(np.abs(eigvals(cycle.reshape(size, size))))[size // 2 :]).sum()
        return (trace - growth / pieces[-1][1]) / 2

    return phi


def stirling_peak(size=1):
    """η* and I(0,0) of the Stirling cycle, with its half period 2 × `size`."""
    machine = effluct.load("stirling").with_parameters(half=2 * size)

    def hamiltonian(stroke, t, g1, g2):
        hot, ramp = 1 - stroke, (2 * stroke - 1) / (2 * size)
        k, T, heat = 1 + ramp * (t - 2 * size), 1 + 3 * hot, 0.75 * g1 * hot
        tilted = -k + 2 * T * heat * k
        weight = 2 * heat * k * k * (T * heat - 1) + g2 * ramp
        return np.array([[tilted, 2 * T], [-weight, -tilted]])

    def ours():
        s = effluct.solve(machine)
        return s.eta_star, s.I_origin

    phi = _smooth_cgf(hamiltonian, [(0, 2 * size), (2 * size, 4 * size)], 1.5)
    return ours, lambda: lowest(phi, [-0.1, 0.1])


def inertial_value(size=1):
    """J(½) of a particle with mass in a smooth cycle of period 4 × `size`."""
    machine = effluct.load("inertial").with_parameters(tau=4 * size)

    def hamiltonian(_, t, g1, g2):
        phase = np.pi * t / (2 * size)
        k, T = 1.5 + 0.3 * np.cos(phase - 0.4), 1.5 + np.sin(phase) / 2
        heat, ramp = g1 * (1 - 1 / T), -0.15 * np.pi / size * np.sin(phase - 0.4)
        tilted, weight = -2 + 4 * T * heat, 2 * heat * (T * heat - 1)
        return np.array(
            [
                [0, 1, 0, 0],
                [-2 * k, tilted, 0, 8 * T],
                [-g2 * ramp, 0, 0, 2 * k],
                [0, -weight, -1, -tilted],
            ]
        )

    phi = _smooth_cgf(hamiltonian, [(0, 4 * size)], 2)
    return lambda: [effluct.solve(machine).efficiency_ldf(0.5)], lambda: [rate(phi, 0.5)]


JOBS = {
    job.__name__: job
    for job in (
        gyrator_scan,
        chain_cumulants,
        chain_ldf,
        trap_curve,
        staircase,
        stirling_peak,
        inertial_value,
    )
}
