"""Questions of every sort about jump machines, each beside its SciPy script, as in `workloads`."""

from itertools import count

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals, expm
from scipy.optimize import minimize, minimize_scalar, root
from scipy.sparse.linalg import eigs, splu
from workloads import rate

import effluct

_FRESH = count()


def _oscillator(size, hot=1):
    """An anharmonic oscillator in two strokes, and its dressed propagator."""
    k = np.arange(size)
    levels = k * (1 + k / 100)
    machine = effluct.Machine(
        parameters={"g": hot},
        states={i: f"w * {i} * (1 + {i}/100)" for i in range(size)},
        reservoirs={"hot": {"beta": 0.25}, "cold": {"beta": 1}},
        transitions=[
            {"from": i, "to": i + 1, "reservoir": r, "law": "bose", "coupling": f"{i + 1} * G_{r}"}
            for i in range(size - 1)
            for r in ("hot", "cold")
        ],
        protocol=[
            {"duration": 1, "set": {"w": 2, "G_hot": "g", "G_cold": 0.1}},
            {"duration": 0.5, "set": {"w": 1.6, "G_hot": 0.2, "G_cold": 0.2}},
            {"duration": 1, "set": {"w": 1, "G_hot": 0.1, "G_cold": 1}},
        ],
        efficiency={"mode": "engine"},
    )

    def propagator(g1, g2, hot=hot):
        q = np.eye(size)
        strokes = (1, 2, -0.4, hot, 0.1), (0.5, 1.6, -0.6, 0.2, 0.2), (1, 1, 1, 0.1, 1)
        for duration, w, step, to_hot, to_cold in strokes:
            gaps, generator = w * np.diff(levels), 0
            for beta, coupling, x in (0.25, to_hot, 0.75 * g1), (1, to_cold, 0):
                up = coupling * k[1:] / np.expm1(beta * gaps)
                down = up + coupling * k[1:]
                generator += np.diag(up * np.exp(x * gaps), -1)
                generator += np.diag(down * np.exp(-x * gaps), 1)
                generator -= np.diag(np.r_[up, 0] + np.r_[0, down])
            q = np.exp(g2 * step * levels)[:, None] * expm(generator * duration) @ q
        return q

    def phi(g1, g2, hot=hot):
        return np.log(eigvals(propagator(g1, g2, hot)).real.max()) / 2.5

    return machine, propagator, phi


def _taylor(f, order, step):
    """The first derivatives of f at zero, from a polynomial through Chebyshev points."""
    fit = np.polynomial.Chebyshev.interpolate(np.vectorize(f), 12, (-step, step))
    return [fit.deriv(k)(0) for k in range(1, order + 1)]


def _origin(phi):
    """η* and I(0,0), from a zero of the gradient."""
    steps = 1e-4 * np.eye(2)

    def gradient(g):
        return [(phi(*(g + h)) - phi(*(g - h))) / 2e-4 for h in steps]

    g = root(gradient, [-0.5, -0.5], options={"eps": 1e-8, "xtol": 1e-7}).x
    return g[0] / g[1], -phi(*g)


def cycle_cumulants(size=60):
    """The first four cumulants of the work of an oscillator in three strokes."""
    machine, _, phi = _oscillator(size)

    def ours():
        solution = effluct.solve(machine)
        return [solution.cumulant(*["work"] * k) for k in range(1, 5)]

    return ours, lambda: _taylor(lambda g: phi(0, g), 4, 0.02)


def cycle_origin(size=30):
    """η* and I(0,0) of that oscillator."""
    machine, _, phi = _oscillator(size)

    def ours():
        solution = effluct.solve(machine)
        return solution.eta_star, solution.I_origin

    return ours, lambda: _origin(phi)


def cycle_joint(size=30):
    """Its joint rate function at five points."""
    machine, _, phi = _oscillator(size)
    points = [(0.2 * k, -0.1 * k) for k in range(1, 6)]

    def script():
        found = (
            minimize(lambda g, s: phi(*g) - g @ s, [0, 0], (s,), jac="3-point", tol=1e-6)
            for s in points
        )
        return [-result.fun for result in found]

    return lambda: effluct.solve(machine).joint_ldf(*np.transpose(points)), script


def cycle_scan(size=20):
    """J(1/2) of that oscillator at twenty values of a coupling."""
    (machine, _, phi), values = _oscillator(size), np.linspace(0.5, 2, 20) + next(_FRESH) / 1009
    return (
        lambda: [effluct.solve(machine.with_parameters(g=g)).efficiency_ldf(0.5) for g in values],
        lambda: [rate(lambda a, b, g=g: phi(a, b, g), 0.5) for g in values],
    )


def cycle_generating(size=80):
    """Its generating function after ten cycles, at twenty fields."""
    (machine, propagator, _), fields = _oscillator(size), np.linspace(-0.4, -0.02, 20)

    def script():
        state = np.linalg.matrix_power(propagator(0, 0), 64)[:, 0]  # right in its tail, too
        powers = (np.linalg.matrix_power(propagator(g, g), 10) for g in fields)
        return [(power @ state).sum() / state.sum() for power in powers]

    return lambda: effluct.solve(machine).generating_function(fields, fields, 25), script


def _torus(side):
    """A walker on a rough torus, driven along one axis against a load along the other."""
    n, rng = side * side, np.random.default_rng(0)
    x, y = np.divmod(np.arange(n), side)
    moves = (1, 0), (0, 1), (1, 1)
    source = np.tile(np.arange(n), 3)
    target = np.concatenate([(x + a) % side * side + (y + b) % side for a, b in moves])
    s1, s2 = np.repeat([1.0, 0, 1], n), np.repeat([0, -0.2, -0.2], n)
    forward, backward = rng.uniform(0.5, 2, (2, 3 * n))
    forward = forward * np.exp(s1 + s2)
    machine = effluct.SparseMachine(
        n,
        *(source, target, forward, backward),
        counts={"s1": s1, "s2": s2},
        efficiency={"input": "s1", "output": "s2"},
    )
    cells, rates = (np.r_[target, source], np.r_[source, target]), np.r_[forward, backward]
    steps, escape = np.array([np.r_[s1, -s1], np.r_[s2, -s2]]), np.bincount(cells[1], rates)

    def jumps(weights):
        return sparse.csc_array((rates * weights, cells), (n, n))

    def phi(g1, g2):
        generator = jumps(np.exp([g1, g2] @ steps)) - sparse.diags_array(escape)
        if n < 100:
            return eigvals(generator.toarray()).real.max()
        return eigs(generator, 1, sigma=generator.sum(0).max() + 1e-3, v0=np.ones(n))[0][0].real

    return machine, phi, lambda k: jumps(steps[0] ** k), escape


def torus_origin(side=20):
    """η* and I(0,0) of a steady machine of 400 states."""
    machine, phi, *_ = _torus(side)

    def ours():
        solution = effluct.solve(machine)
        return solution.eta_star, solution.I_origin

    return ours, lambda: _origin(phi)


def torus_curve(side=7):
    """Fifty values of J for one of 49 states."""
    (machine, phi, *_), etas = _torus(side), np.linspace(-1, 2, 50)
    return lambda: effluct.solve(machine).efficiency_ldf(etas), lambda: [rate(phi, e) for e in etas]


def torus_current(side=40):
    """The rate function of its input at five values, for 1,600 states."""
    (machine, phi, *_), values = _torus(side), [0.5, 1, 2, 4, 5]
    return (
        lambda: effluct.solve(machine).current_ldf("s1", values),
        lambda: [-minimize_scalar(lambda g, x=x: phi(g, 0) - g * x, (0, 0.1)).fun for x in values],
    )


def torus_skewness(side=100):
    """The third cumulant of its input, for 10,000 states."""
    machine, _, jumps, escape = _torus(side)

    def script():
        n = len(escape)
        first = np.eye(1, n)[0]
        lu = splu((jumps(0) - sparse.diags_array(escape + first)).tocsc())
        p = lu.solve(-first)
        states, roots, terms = [p / p.sum()], [0], [None, jumps(1), jumps(2) / 2, jumps(3) / 6]
        for k in (1, 2, 3):
            forcing = sum(terms[i] @ states[k - i] for i in range(1, k + 1))
            roots.append(forcing.sum())
            x = lu.solve(sum(roots[i] * states[k - i] for i in range(1, k + 1)) - forcing)
            states.append(x - x.sum() * states[0])
        return [6 * roots[3]]

    return lambda: [effluct.solve(machine).cumulant("s1", "s1", "s1")], script


def _pump(size):
    """A ring in a travelling wave, against a load."""
    machine = effluct.Machine(
        states={i: f"c * cos(2*pi*{i}/{size}) + s * sin(2*pi*{i}/{size})" for i in range(size)},
        reservoirs={"bath": {"beta": 1, "mu": -0.05}},
        transitions=[
            {"from": i, "to": (i + 1) % size, "reservoir": "bath", "law": "arrhenius"}
            | {"coupling": 10, "particles": 1}
            for i in range(size)
        ],
        protocol=[{"duration": 1, "set": {"c": "2*cos(2*pi*t)", "s": "sin(2*pi*t + 0.3)"}}],
        efficiency={"input": "work", "output": "-0.05 * particles_bath"},
    )
    sites = np.arange(size)
    ahead, (cos, sin) = np.roll(sites, -1), (f(2 * np.pi * sites / size) for f in (np.cos, np.sin))

    def phi(g1, g2):
        def slopes(t, q):
            w = 2 * np.pi * t
            energy = 2 * np.cos(w) * cos + np.sin(w + 0.3) * sin
            power = 2 * np.pi * (np.cos(w + 0.3) * sin - 2 * np.sin(w) * cos)
            half = np.exp(-(energy[ahead] - energy + 0.05) / 2)
            generator = np.diag(g1 * power - 10 * half - np.roll(10 / half, 1))
            generator[ahead, sites] = 10 * half * np.exp(-0.05 * g2)
            generator[sites, ahead] = 10 / half * np.exp(0.05 * g2)
            return (generator @ q.reshape(size, size)).ravel()

        cycle = solve_ivp(slopes, (0, 1), np.eye(size).ravel(), "DOP853", rtol=1e-11, atol=1e-13)
        return np.log(eigvals(cycle.y[:, -1].reshape(size, size)).real.max())

    return machine, phi


def pump_origin(size=8):
    """η* and I(0,0) of a smoothly driven ring."""
    machine, phi = _pump(size)

    def ours():
        solution = effluct.solve(machine)
        return solution.eta_star, solution.I_origin

    return ours, lambda: _origin(phi)


def pump_curve(size=12):
    """Five values of its J."""
    (machine, phi), etas = _pump(size), [-0.5, 0.2, 0.5, 1, 2]
    return lambda: effluct.solve(machine).efficiency_ldf(etas), lambda: [rate(phi, e) for e in etas]


def pump_skewness(size=20):
    """The third cumulant of its work."""
    machine, phi = _pump(size)
    return (
        lambda: [effluct.solve(machine).cumulant("work", "work", "work")],
        lambda: _taylor(lambda g: phi(g, 0), 3, 0.3)[2:],
    )


JOBS = {
    job.__name__: job
    for job in (
        *(cycle_cumulants, cycle_origin, cycle_joint, cycle_scan, cycle_generating),
        *(torus_origin, torus_curve, torus_current, torus_skewness),
        *(pump_origin, pump_curve, pump_skewness),
    )
}
