"""Jobs on which users wait, each beside the plain SciPy script that they would otherwise write.

A job takes a size and returns two functions that give the same numbers: ours, and the script.
"""

# ruff: noqa: B023 (each closure is used within its own turn of the loop)

from itertools import count

import numpy as np
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal, eigvals, expm
from scipy.optimize import minimize_scalar, root
from scipy.sparse.linalg import LinearOperator, bicgstab, eigs, splu

import effluct


def rate(phi, eta):
    return -minimize_scalar(lambda g: phi(g * eta, g), bracket=(0, -0.01)).fun


def two_state_cgf(a):
    def phi(g1, g2):
        q = np.eye(2)
        for h, step, time_, hot, cold in (
            (1 - a, 2 * a, 0.3, 0.25, 4),
            (1 + a, -2 * a, 0.7, 4, 0.25),
        ):
            f_hot, f_cold, tilt = (
                1 / (1 + np.exp(1.5 * h)),
                1 / (1 + np.exp(2.5 * h)),
                np.exp(-g2 * h),
            )
            up, down = hot * f_hot + cold * f_cold, hot * (1 - f_hot) + cold * (1 - f_cold)
            generator = [
                [-up, hot * (1 - f_hot) + cold * (1 - f_cold) / tilt],
                [hot * f_hot + cold * f_cold * tilt, -down],
            ]
            q = (
                np.exp(0.75 * g1 * step * np.array([[-1], [1]]))
                * expm(np.array(generator) * time_)
                @ q
            )
        return np.log(eigvals(q).real.max())

    return phi


def scan(size=100):
    """J(1/2) of one machine after another, as an optimiser asks for it."""
    machine, values = effluct.load("two-state"), np.linspace(0.2, 0.9, size) + next(_FRESH) / 1009
    return (
        lambda: [effluct.solve(machine.with_parameters(a=a)).efficiency_ldf(0.5) for a in values],
        lambda: [rate(two_state_cgf(a), 0.5) for a in values],
    )


def first_curve(size=1000):
    """The first curve of a new solution."""
    a, etas = 0.5 + next(_FRESH) / 1009, np.linspace(-2, 3, size)
    machine = effluct.load("two-state").with_parameters(a=a)
    return lambda: effluct.solve(machine).efficiency_ldf(etas), lambda: [
        rate(two_state_cgf(a), e) for e in etas
    ]


def ladder(size=60):
    """Twenty values of J for an anharmonic oscillator driven in two strokes."""
    etas, k = np.linspace(-1, 2, 20), np.arange(size)
    levels = k * (1 + k / 100)
    machine = effluct.Machine(
        states={i: f"w * {i} * (1 + {i}/100)" for i in range(size)},
        reservoirs={"hot": {"beta": 0.25}, "cold": {"beta": 1}},
        transitions=[
            {"from": i, "to": i + 1, "reservoir": r, "law": "bose", "coupling": f"{i + 1} * G_{r}"}
            for i in range(size - 1)
            for r in ("hot", "cold")
        ],
        protocol=[
            {"duration": 1, "set": {"w": 2, "G_hot": 1, "G_cold": 0.1}},
            {"duration": 1, "set": {"w": 1, "G_hot": 0.1, "G_cold": 1}},
        ],
        efficiency={"mode": "engine"},
    )

    def phi(g1, g2):
        q = np.eye(size)
        for w, step, hot, cold in (2, -1, 1, 0.1), (1, 1, 0.1, 1):
            gaps, generator = w * np.diff(levels), 0
            for beta, coupling, x in (0.25, hot, 0.75 * g1), (1, cold, 0):
                up = coupling * k[1:] / np.expm1(beta * gaps)
                down = up + coupling * k[1:]
                generator += np.diag(up * np.exp(x * gaps), -1) + np.diag(
                    down * np.exp(-x * gaps), 1
                )
                generator -= np.diag(np.r_[up, 0] + np.r_[0, down])
            q = np.exp(g2 * step * levels)[:, None] * expm(generator) @ q
        return np.log(eigvals(q).real.max()) / 2

    return lambda: effluct.solve(machine).efficiency_ldf(etas), lambda: [rate(phi, e) for e in etas]


def collective(size=200):
    """Forty values of J for interacting two-level units, after Vroylandt, Esposito and Verley."""
    etas, n = np.linspace(-1, 2, 40), np.arange(size)
    gaps = 0.1 + 2 * (size - 2 * n - 1) / size
    baths = [(1, gaps + 0.5), (10, gaps - 0.5)]
    ups = [(size - n) * np.exp(-beta / 2 * (2 + q)) for beta, q in baths]
    downs = [(n + 1) * np.exp(-beta / 2 * (2 - q)) for beta, q in baths]
    s1, s2 = np.r_[9 * (gaps + 0.5), 0 * n], np.repeat([-5.0, 5.0], size)
    machine = effluct.SparseMachine(
        size + 1,
        np.r_[n, n],
        np.r_[n, n] + 1,
        np.ravel(ups),
        np.ravel(downs),
        counts={"s1": s1, "s2": s2},
        efficiency={"input": "s1", "output": "s2"},
    )

    def phi(g1, g2):
        tilt = np.exp(g1 * s1 + g2 * s2).reshape(2, size)
        off = np.sqrt((ups * tilt).sum(0) * (downs / tilt).sum(0))
        escape = np.r_[sum(ups), 0] + np.r_[0, sum(downs)]
        return eigh_tridiagonal(
            -escape, off, eigvals_only=True, select="i", select_range=(size, size)
        )[0]

    return lambda: effluct.solve(machine).efficiency_ldf(etas), lambda: [rate(phi, e) for e in etas]


def exclusion(size=14, bias=1.0):
    """Mean and variance of the current through an open exclusion process of 2**size states."""
    states, last, n = np.arange(2**size), 1 << (size - 1), 2**size
    moves = [
        (states[states & 1 == 0], 1, 0.8, 0.2, 1),
        (states[states & last != 0], last, 0.7, 0.3, 0),
        *((states[(states >> k) & 3 == 1], 3 << k, bias, 1.0, 0) for k in range(size - 1)),
    ]
    source, flip, forward, backward, entered = (
        np.concatenate([np.broadcast_to(move[c], move[0].shape) for move in moves])
        for c in range(5)
    )

    def ours():
        s = effluct.solve(
            effluct.SparseMachine(
                n, source, source ^ flip, forward, backward, counts={"n": entered}
            )
        )
        return s.cumulant("n"), s.cumulant("n", "n")

    def script():
        i, j = np.r_[source, source ^ flip], np.r_[source ^ flip, source]
        r, w = np.r_[forward, backward], np.r_[entered, -entered]
        escape, u = np.bincount(i, r, n), np.full(n, 1 / n)
        generator = sparse.csr_array((r, (j, i)), (n, n)) - sparse.diags_array(escape)
        counted = sparse.csr_array((r * w, (j, i)), (n, n))
        bordered = LinearOperator((n, n), lambda x: generator @ x - u * x.sum())
        p = bicgstab(bordered, -u, rtol=1e-13, M=sparse.diags_array(-1 / escape))[0]
        mean = (counted @ p).sum()
        x = bicgstab(
            bordered, mean * p - counted @ p, rtol=1e-13, M=sparse.diags_array(-1 / escape)
        )[0]
        return mean, (r * w * w) @ p[i] + 2 * (counted @ x).sum()

    return ours, script


def slow_cycle(size=10**6):
    """J(1) of a two-level cycle that lasts `size` relaxation times, its baths switched smoothly."""
    machine = effluct.Machine(
        states={"g": 0, "e": "E"},
        reservoirs={"hot": {"beta": 0.5}, "cold": {"beta": 2}},
        transitions=[
            {"from": "g", "to": "e", "reservoir": r, "law": "fermi", "coupling": f"G_{r}"}
            for r in ("hot", "cold")
        ],
        protocol=[
            {"duration": 1, "set": {"E": "4 - 2*t", "G_hot": f"{size} * sin(pi*t)^2", "G_cold": 0}},
            {
                "duration": 1,
                "set": {"E": "0.6 + 0.3*(t - 1)", "G_hot": 0, "G_cold": f"{size} * sin(pi*t)^2"},
            },
        ],
        efficiency={"mode": "engine"},
    )

    def phi(g1, g2):  # heat = change of energy - work, so the field stays on the diagonal
        q = np.eye(2)
        for start, slope, after, beta, heat in (4, -2, 0.6, 0.5, 1.5 * g1), (0.6, 0.3, 4, 2, 0):

            def generator(t, _=None):
                k, f = size * np.sin(np.pi * t) ** 2, 1 / (1 + np.exp(beta * (start + slope * t)))
                return np.kron(
                    [[-k * f, k * (1 - f)], [k * f, -k * (1 - f) + (2 * g2 - heat) * slope]],
                    np.eye(2),
                )

            q = np.diag([1, np.exp(-heat * start)]) @ q
            q = (
                solve_ivp(
                    lambda t, y: generator(t) @ y,
                    (0, 1),
                    q.ravel(),
                    "Radau",
                    jac=generator,
                    rtol=1e-9,
                    atol=1e-12,
                    first_step=1e-6,
                )
                .y[:, -1]
                .reshape(2, 2)
            )
            q = np.diag([1, np.exp(heat * (start + slope) + 2 * g2 * (after - start - slope))]) @ q
        return np.log(eigvals(q).real.max()) / 2

    return lambda: [effluct.solve(machine).J_rev], lambda: [rate(phi, 1)]


def lattice(size=41):
    """The mean work of a Stirling cycle in a quartic trap, on a lattice of `size` sites."""
    x, step = np.linspace(-3, 3, size, retstep=True)
    machine = effluct.Machine(
        states={i: f"k * (-3 + 6*{i}/{size - 1})^4 / 4" for i in range(size)},
        reservoirs={"hot": {"temperature": 2}, "cold": {"temperature": 1}},
        transitions=[
            {
                "from": i,
                "to": i + 1,
                "reservoir": r,
                "law": "arrhenius",
                "coupling": f"{c} * ({size - 1}/6)^2",
            }
            for i in range(size - 1)
            for r, c in (("hot", "2*on"), ("cold", "(1 - on)"))
        ],
        protocol=[
            {"duration": 2, "set": {"k": "2 - t/2", "on": 1}},
            {"duration": 2, "set": {"k": "t/2", "on": 0}},
        ],
    )

    def script():
        y = np.r_[np.full(size, 1 / size), 0]
        for _ in range(5):  # cycles, until periodic
            y[-1] = 0
            for start, slope, temperature in (2, -0.5, 2), (1, 0.5, 1):

                def generator(t, _=None):
                    half = np.exp(-(start + slope * t) * np.diff(x**4) / 8 / temperature)
                    up, down = temperature / step**2 * half, temperature / step**2 / half
                    g = np.pad(
                        np.diag(up, -1) + np.diag(down, 1) - np.diag(np.r_[up, 0] + np.r_[0, down]),
                        (0, 1),
                    )
                    g[-1, :-1] = slope * x**4 / 4
                    return g

                y = solve_ivp(
                    lambda t, y: generator(t) @ y,
                    (0, 2),
                    y,
                    "Radau",
                    jac=generator,
                    rtol=1e-9,
                    atol=1e-12,
                ).y[:, -1]
        return [y[-1] / 4]

    return lambda: [effluct.solve(machine).cumulant("work")], script


def ratchet(size=100):
    """The least likely efficiency and I(0,0) of a flashing ratchet of `size` sites."""
    sites, strokes = np.arange(size), ((0.1, 8), (0.03, 3), (0.04, 0))
    shape = np.minimum(5 * sites, 1.25 * (size - sites)) / size
    machine = effluct.Machine(
        states={i: f"A * {min(20 * i, 5 * (size - i))}/{4 * size}" for i in range(size)},
        reservoirs={"bath": {"beta": 1, "mu": f"-0.1/{size}"}},
        transitions=[
            {
                "from": (i + 1) % size,
                "to": i,
                "reservoir": "bath",
                "law": "arrhenius",
                "coupling": size**2,
                "particles": 1,
            }
            for i in range(size)
        ],
        protocol=[{"duration": duration, "set": {"A": height}} for duration, height in strokes],
        efficiency={"input": "work", "output": f"-0.1 * particles_bath/{size}"},
    )

    def phi(g):
        q, ahead = np.eye(size), np.roll(sites, -1)
        for (duration, height), (_, after) in zip(strokes, strokes[1:] + strokes[:1], strict=True):
            x, generator = height * (shape - shape[ahead]) + 0.1 / size, np.zeros((size, size))
            generator[sites, ahead], generator[ahead, sites] = (
                size**2 * np.exp(-x / 2),
                size**2 * np.exp(x / 2),
            )
            escape = generator.sum(0)
            generator[sites, ahead] *= np.exp(-0.1 * g[1] / size)
            generator[ahead, sites] *= np.exp(0.1 * g[1] / size)
            q = (
                np.exp(g[0] * (after - height) * shape)[:, None]
                * expm((generator - np.diag(escape)) * duration)
                @ q
            )
        return np.log(eigvals(q).real.max()) / 0.17

    def ours():
        s = effluct.solve(machine)
        return s.eta_star, s.I_origin

    def script():
        steps = np.diag([1e-4, 1e-2])
        g = root(
            lambda g: [(phi(g + h) - phi(g - h)) / h.sum() for h in steps],
            [-0.5, -0.5],
            options={"eps": 1e-6, "xtol": 1e-6},
        ).x
        return g[0] / g[1], -phi(g)

    return ours, script


def liouvillian(hamiltonian, jumps, weights):
    one, kron = sparse.eye_array(hamiltonian.shape[0]), lambda a, b: sparse.kron(a, b, "csc")
    damped = hamiltonian - 0.5j * sum(c.T @ c for c in jumps)
    return (
        -1j * kron(damped, one)
        + 1j * kron(one, damped.conj())
        + sum(w * kron(c, c) for c, w in zip(jumps, weights, strict=True))
    )


def oscillator(size=12):
    """J(1) of a quantum Otto cycle: an oscillator of `size` levels, squeezed between its baths."""
    a, (squeeze, hot, cold) = (
        np.diag(np.sqrt(np.arange(1, size)), 1),
        sympy.symbols("squeeze hot cold"),
    )
    strokes, pair, roots = (
        ((0.3, 0, 0), (0, 4, 0), (0.3, 0, 0), (0, 0, 4)),
        (a @ a + a.T @ a.T) / 2,
        np.sqrt([0.6, 1.6, 0.05, 1.05]),
    )
    machine = effluct.QuantumMachine(
        squeeze * sympy.Matrix(pair),
        [
            sympy.sqrt(g) * sympy.Matrix(r * c)
            for g, r, c in zip((hot, hot, cold, cold), roots, (a.T, a) * 2, strict=True)
        ],
        counts={"qh": [2, -2, 0, 0], "qc": [0, 0, 1, -1]},
        efficiency={"input": "2.5*qh", "output": "-3*(qh + qc)"},
        protocol=[
            {"duration": 1, "set": dict(zip(("squeeze", "hot", "cold"), values, strict=True))}
            for values in strokes
        ],
    )

    def phi(g1, g2):
        q, weights = (
            np.eye(size**2),
            np.exp(2.5 * g1 * np.array([2, -2, 0, 0]) - 3 * g2 * np.array([2, -2, 1, -1])),
        )
        for s, h, c in strokes:
            jumps = [
                np.sqrt(g) * r * op
                for g, r, op in zip((h, h, c, c), roots, (a.T, a) * 2, strict=True)
            ]
            q = expm(liouvillian(s * pair, jumps, weights).toarray()) @ q
        return np.log(eigvals(q).real.max()) / 4

    return lambda: [effluct.solve(machine).J_rev], lambda: [rate(phi, 1)]


def cavity(size=100):
    """Mean and noise of the light from a driven cavity of `size` levels that holds one atom."""
    a = sparse.kron(sparse.diags_array(np.sqrt(np.arange(1, size)), offsets=1), np.eye(2), "csr")
    atom, n = sparse.kron(sparse.eye_array(size), [[0, 1], [0, 0]], "csr"), 2 * size
    hamiltonian, jumps = (
        2 * (a.T @ atom + atom.T @ a) + np.sqrt(size) / 4 * (a + a.T),
        [a, 0.3 * atom],
    )

    def ours():
        s = effluct.solve(effluct.QuantumMachine(hamiltonian, jumps, counts={"n": [1, 0]}))
        return s.cumulant("n"), s.cumulant("n", "n")

    def script():
        trace, counted, first = np.eye(n).ravel(), sparse.kron(a, a, "csr"), np.eye(1, n * n)[0]
        lu = splu(
            liouvillian(hamiltonian, jumps, [1, 1])
            + sparse.kron(first[:, None], sparse.csr_array(trace[None]), "csc")
        )
        rho = lu.solve(first + 0j)
        mean = trace @ counted @ rho
        return mean.real, (mean + 2 * trace @ counted @ lu.solve(mean * rho - counted @ rho)).real

    return ours, script


def shaken(size=16):
    """J(1) of an anharmonic oscillator of `size` levels between two baths, under a smooth force."""
    k, force = np.arange(size), sympy.Symbol("force")
    a, levels, roots = (
        np.diag(np.sqrt(k[1:]), 1),
        np.diag(k * (1 + k / 50)),
        np.sqrt([0.3, 0.5, 0.03, 0.33]),
    )
    jumps = [r * c for r, c in zip(roots, (a.T, a) * 2, strict=True)]
    machine = effluct.QuantumMachine(
        sympy.Matrix(levels) + force * sympy.Matrix(a + a.T),
        jumps,
        counts={"qh": [1, -1, 0, 0], "qc": [0, 0, 1, -1]},
        efficiency={"input": "1.9*qh", "output": "-2.4*(qh + qc)"},
        protocol=[{"duration": 4, "set": {"force": "0.4*sin(pi*t/2)"}}],
    )

    def phi(g1, g2):
        still = liouvillian(
            levels,
            jumps,
            np.exp(1.9 * g1 * np.array([1, -1, 0, 0]) - 2.4 * g2 * np.array([1, -1, 1, -1])),
        )
        pushed = liouvillian(a + a.T, [0 * a], [0])
        cycle = LinearOperator(
            still.shape,
            dtype=complex,
            matvec=lambda x: solve_ivp(
                lambda t, y: still @ y + 0.4 * np.sin(np.pi * t / 2) * (pushed @ y),
                (0, 4),
                x + 0j,
                "DOP853",
                rtol=1e-10,
                atol=1e-13,
            ).y[:, -1],
        )
        return (
            np.log(eigs(cycle, 1, ncv=10, v0=np.eye(size).ravel() + 0j, tol=1e-11)[0][0].real) / 4
        )

    return lambda: [effluct.solve(machine).J_rev], lambda: [rate(phi, 1)]


_FRESH = count()
JOBS = {
    job.__name__: job
    for job in (
        scan,
        first_curve,
        ladder,
        collective,
        exclusion,
        slow_cycle,
        lattice,
        ratchet,
        oscillator,
        cavity,
        shaken,
    )
}
