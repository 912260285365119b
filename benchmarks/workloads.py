"""Jobs on which users wait, each beside the plain SciPy script that they would otherwise write.

A job takes a size and returns two functions that give the same numbers: ours, and the script.
"""

# ruff: noqa: B023 (each closure is used within its own turn of the loop)

from itertools import count

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal, eigvals, expm
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, bicgstab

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


_FRESH = count()
JOBS = {
    job.__name__: job
    for job in (scan, first_curve, ladder, collective, exclusion, slow_cycle, lattice)
}
