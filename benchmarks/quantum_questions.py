"""Questions about quantum machines, each beside the plain SciPy script that would answer it.

A job takes a size and returns two functions that give the same numbers: ours, and the script.
"""

from itertools import pairwise
from math import comb, factorial

import numpy as np
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals, expm
from scipy.optimize import minimize_scalar, root
from scipy.sparse.linalg import eigs, expm_multiply, splu
from workloads import liouvillian, rate

import effluct

_COUNTS = {"qh": [1, -1, 0, 0], "qc": [0, 0, 1, -1]}
_EFFICIENCY = {"input": "1.9*qh", "output": "-2.4*(qh + qc)"}


def _weights(g1, g2):
    return np.exp(1.9 * g1 * np.array([1, -1, 0, 0]) - 2.4 * g2 * np.array([1, -1, 1, -1]))


def _lowering(size):
    return np.diag(np.sqrt(np.arange(1, size)), 1)


def _two_baths(a):
    return [r * c for r, c in zip(np.sqrt([0.3, 0.5, 0.03, 0.33]), (a.T, a) * 2, strict=True)]


def _kerr(size, detuning=0.5):
    """A driven resonator whose levels are not evenly spaced, and its lowering operator."""
    a, k = _lowering(size), np.arange(size)
    return np.diag(detuning * k + k * (k - 1) / (2 * size)) + np.sqrt(size) / 5 * (a + a.T), a


def _with_trace(generator):
    """The factors of a Liouvillian with the trace added to its first row, and the steady state."""
    first, trace = np.eye(1, generator.shape[0])[0], np.eye(round(generator.shape[0] ** 0.5))
    border = sparse.kron(first[:, None], sparse.csr_array(trace.reshape(1, -1)), "csc")
    lu = splu(generator + border)
    return lu, lu.solve(first + 0j)


def pumped_ladder(size=10):
    """η* and I(0,0) of a steady oscillator between two baths, from the tables of a model."""
    steps = [{"from": i, "to": i + 1} for i in range(size - 1)]
    baths = {"hot": (0.25, 0.3), "cold": (2, 1)}
    machine = effluct.QuantumMachine(
        states={i: i for i in range(size)},
        reservoirs={name: {"beta": beta} for name, (beta, _) in baths.items()},
        coherent=[s | {"amplitude": f"sqrt({s['to']}) / 4", "frequency": 1} for s in steps],
        transitions=[
            s | {"reservoir": name, "law": "bose", "coupling": f"{coupling} * {s['to']}"}
            for s in steps
            for name, (_, coupling) in baths.items()
        ],
        efficiency={"mode": "engine"},
    )
    a, jumps = _lowering(size), []
    for beta, coupling in baths.values():
        for k in range(size - 1):
            down, n = a * (np.arange(size) == k + 1), 1 / np.expm1(beta)
            jumps += [np.sqrt(coupling * n) * down.T, np.sqrt(coupling * (n + 1)) * down]
    heat, hot = np.tile([1, -1], 2 * size - 2), np.repeat([1, 0], 2 * size - 2)

    def ours():
        s = effluct.solve(machine)
        return s.eta_star, s.I_origin

    def script():
        still = liouvillian((a + a.T) / 4, jumps, 0 * heat).toarray()
        gains = np.array([np.kron(c, c) for c in jumps])

        def phi(g):
            weights = np.exp((1.75 * g[0] * hot - 2 * g[1]) * heat)
            return eigvals(still + np.tensordot(weights, gains, 1)).real.max()

        differences = 1e-4 * np.eye(2)
        g = root(
            lambda g: [(phi(g + h) - phi(g - h)) / h.sum() for h in differences],
            [-0.4, -0.4],
            options={"eps": 1e-6, "xtol": 1e-7},
        ).x
        return g[0] / g[1], -phi(g)

    return ours, script


def qubit_chain(size=4):
    """Ten values of J for a driven chain of `size` qubits between two baths."""
    etas, flip = np.linspace(-1, 2, 10), np.array([[0, 1], [0, 0]])
    down = [np.kron(np.kron(np.eye(2**k), flip), np.eye(2 ** (size - k - 1))) for k in range(size)]
    hopping = 0.3 * sum(a.T @ b for a, b in pairwise(down)) + 0.2 * down[0]
    hamiltonian = hopping + hopping.T + sum(0.1 * k * a.T @ a for k, a in enumerate(down))
    jumps = _two_baths(down[0])[:2] + _two_baths(down[-1])[2:]

    def ours():
        machine = effluct.QuantumMachine(hamiltonian, jumps, _COUNTS, _EFFICIENCY)
        return effluct.solve(machine).efficiency_ldf(etas)

    def phi(g1, g2):
        generator = liouvillian(hamiltonian, jumps, _weights(g1, g2))
        return eigs(generator, 1, which="LR", v0=np.eye(2**size).ravel() + 0j)[0][0].real

    return ours, lambda: [rate(phi, eta) for eta in etas]


def kurtosis(size=60):
    """The third and the fourth cumulant of the light from a Kerr resonator of `size` levels."""
    hamiltonian, a = _kerr(size)

    def ours():
        s = effluct.solve(effluct.QuantumMachine(hamiltonian, [a], counts={"n": [1]}))
        return s.cumulant(*"nnn"), s.cumulant(*"nnnn")

    def script():
        trace, counted = np.eye(size).ravel(), sparse.kron(a, a, "csr")
        lu, rho = _with_trace(liouvillian(hamiltonian, [a], [1]))
        states, found = [rho], [0]
        for n in range(1, 5):
            lower = [(comb(n, m), m, states[n - m]) for m in range(1, n + 1)]
            found.append(sum(ways * trace @ counted @ x for ways, _, x in lower))
            states.append(
                lu.solve(sum(ways * (found[m] * x - counted @ x) for ways, m, x in lower))
            )
        return found[3].real, found[4].real

    return ours, script


def photon_ldf(size=30):
    """Five values of the rate function of that light."""
    (hamiltonian, a), values = _kerr(size), size * np.linspace(0.05, 0.11, 5)

    def ours():
        s = effluct.solve(effluct.QuantumMachine(hamiltonian, [a], counts={"n": [1]}))
        return s.current_ldf("n", values)

    def script():
        dark, counted = liouvillian(hamiltonian, [a], [0]), sparse.kron(a, a, "csc")

        def phi(g):
            shift = size * max(g, 0) / 2 + 0.01  # above the root, so that the root is nearest
            return eigs(dark + np.exp(g) * counted, 1, sigma=shift)[0][0].real

        search = {"bounds": (-1, 1), "options": {"xatol": 1e-6}}
        return [-minimize_scalar(lambda g, x=x: phi(g) - g * x, **search).fun for x in values]

    return ours, script


def periodic_state(size=20):
    """The populations of an oscillator of `size` levels at the start of a smooth cycle."""
    a, k, force = _lowering(size), np.arange(size), sympy.Symbol("force")
    levels, jumps = np.diag(k * (1 + k / 50)), _two_baths(a)
    machine = effluct.QuantumMachine(
        sympy.Matrix(levels) + force * sympy.Matrix(a + a.T),
        jumps,
        protocol=[{"duration": 4, "set": {"force": "0.4*sin(pi*t/2)"}}],
    )

    def script():
        still, pushed = liouvillian(levels, jumps, [1] * 4), liouvillian(a + a.T, [0 * a], [0])
        rho, change = np.eye(size).ravel() / size + 0j, 1
        while change > 1e-10:
            later = solve_ivp(
                lambda t, y: still @ y + 0.4 * np.sin(np.pi * t / 2) * (pushed @ y),
                (0, 4),
                rho,
                "DOP853",
                rtol=1e-10,
                atol=1e-13,
            ).y[:, -1]
            rho, change = later, np.abs(later - rho).max()
        return rho.reshape(size, size).diagonal().real

    return lambda: effluct.solve(machine).state().diagonal().real, script


def transient(size=30):
    """The generating function of a steady oscillator of `size` levels at five fields, at t = 3."""
    (hamiltonian, a), fields = _kerr(size), np.linspace(-0.1, 0.02, 5)
    jumps = _two_baths(a)

    def ours():
        machine = effluct.QuantumMachine(hamiltonian, jumps, _COUNTS, _EFFICIENCY)
        return effluct.solve(machine).generating_function(fields, fields / 2, 3)

    def script():
        _, rho = _with_trace(liouvillian(hamiltonian, jumps, [1] * 4))
        generators = (liouvillian(hamiltonian, jumps, _weights(g, g / 2)) for g in fields)
        return [(np.eye(size).ravel() @ expm_multiply(3 * L, rho)).real for L in generators]

    return ours, script


def line_shape(size=15):
    """The mean light from a Kerr resonator of `size` levels, at thirty detunings."""
    (resonant, a), detunings = _kerr(size, 0), np.linspace(-2, 2, 30)
    machine = effluct.QuantumMachine(
        sympy.Matrix(resonant) + sympy.Symbol("delta") * sympy.diag(*range(size)),
        [a],
        counts={"n": [1]},
        parameters={"delta": 0},
    )

    def mean(detuning):
        _, rho = _with_trace(liouvillian(_kerr(size, detuning)[0], [a], [1]))
        return np.arange(size) @ rho.reshape(size, size).diagonal().real

    return (
        lambda: [effluct.solve(machine.with_parameters(delta=d)).cumulant("n") for d in detunings],
        lambda: [mean(d) for d in detunings],
    )


def kicked_noise(size=16):
    """The mean and the variance of the heat of an oscillator of `size` levels in two strokes."""
    a, forces = _lowering(size), (0.5, -0.2)
    levels, jumps = np.diag(np.arange(size)), _two_baths(a)
    machine = effluct.QuantumMachine(
        sympy.Matrix(levels) + sympy.Symbol("force") * sympy.Matrix(a + a.T),
        jumps,
        _COUNTS,
        protocol=[{"duration": 1.5, "set": {"force": force}} for force in forces],
    )

    def ours():
        s = effluct.solve(machine)
        return s.cumulant("qh"), s.cumulant("qh", "qh")

    def phi(g):
        weights = np.exp(g * np.array(_COUNTS["qh"]))
        first, second = (
            expm(1.5 * liouvillian(levels + force * (a + a.T), jumps, weights).toarray())
            for force in forces
        )
        return np.log(eigvals(second @ first).real.max()) / 3

    def script():
        fields = 1e-3 * np.array([-2, -1, 1, 2])
        terms = np.linalg.solve(fields[:, None] ** np.arange(1, 5), [phi(g) for g in fields])
        return [terms[k] * factorial(k + 1) for k in (0, 1)]

    return ours, script


JOBS = {
    job.__name__: job
    for job in (
        pumped_ladder,
        qubit_chain,
        kurtosis,
        photon_ldf,
        periodic_state,
        transient,
        line_shape,
        kicked_noise,
    )
}
