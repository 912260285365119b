"""Brute force for Brownian machines, which owes nothing to effluct's own equations.

The work is booked as ∂U/∂t dt and on the quenches, the generator is written in Itô's form and in
momenta, SciPy integrates it, and the eigenvectors of one period give φ and its domain.
"""

import mpmath as mp
import numpy as np
import sympy as sp
from scipy import integrate, linalg, optimize
from support import with_values

import effluct

T = sp.Symbol("t")


def trap(potential="k * x^2 / 2", strokes=(), temperature=1, efficiency=None, **x):
    """One coordinate in one bath. A stroke is a duration and the controls."""
    return effluct.BrownianMachine(
        potential=potential,
        coordinates={"x": {"friction": {"bath": 1}} | x},
        reservoirs={"bath": {"temperature": temperature}},
        protocol=[{"duration": duration, "set": controls} for duration, controls in strokes],
        efficiency=efficiency,
    )


def heated(strokes, potential="k * x^2 / 2"):
    """In a bath whose temperature is the control T, as an engine with T_c = 1."""
    return trap(potential, strokes, "T", {"input": "heat_bath - entropy_bath", "output": "work"})


def dragged(mass=None):
    """A trap of stiffness 2 at T = 3, whose centre is sin 2t."""
    heavy = {"mass": mass} if mass else {}
    return trap("(x - c)^2", [("pi", {"c": "sin(2*t)"})], temperature=3, **heavy)


def ring_of_beads(size, mass=None, load="1/10", hot=3):
    """Coupled beads in hot and cold baths by turns, with a torque on the first two."""
    forces = {0: {"force": f"-x1 * {load}"}, 1: {"force": f"x0 * {load}"}}
    heavy = {"mass": mass} if mass else {}
    return effluct.BrownianMachine(
        potential=" + ".join(f"x{i}^2 / 2 + (x{i} - x{(i + 1) % size})^2 / 4" for i in range(size)),
        coordinates={
            f"x{i}": {"friction": {("hot", "cold")[i % 2]: 1 + i / 8}} | forces.get(i, {}) | heavy
            for i in range(size)
        },
        reservoirs={"hot": {"temperature": hot}, "cold": {"temperature": 1}},
        efficiency={"mode": "engine"},
    )


def _generator(machine, fields, controls):
    """The variables, the drift, the diffusion and the weight, and the potential."""

    def value(expr):
        return with_values(machine, sp.S(expr).xreplace(controls))

    def field(name):
        return value(fields.get(name, 0))

    U = value(machine.potential)
    drift, diffusion, weight = {}, {}, field("work") * U.diff(T)
    for name, given in machine.coordinates.items():
        x, force = sp.Symbol(name), value(given.force or 0)
        whole, on_force = force - U.diff(x), field("work") + field(f"work_{name}")
        baths = []
        for bath, friction in given.friction.items():
            beta = value(machine.reservoirs[bath].beta)
            baths.append(
                (value(friction), 1 / beta, field(f"heat_{bath}") + beta * field(f"entropy_{bath}"))
            )
        if given.mass is None:
            ((friction, temperature, on_heat),) = [bath for bath in baths if bath[0] != 0]
            g, D = on_force * force - on_heat * whole, temperature / friction
            drift[x], diffusion[x] = whole / friction + 2 * D * g, D
            weight += g * whole / friction + D * (g.diff(x) + g**2)
            continue
        p, m = sp.Dummy(), value(given.mass)
        drift[x], diffusion[x], drift[p], diffusion[p] = p / m, 0, whole, 0
        weight += on_force * force * p / m
        for friction, temperature, on_heat in baths:
            D = friction * temperature
            drift[p] += (2 * D * on_heat - friction) * p / m
            diffusion[p] += D
            weight += on_heat * (D / m - friction * (p / m) ** 2) + D * (on_heat * p / m) ** 2
    return list(drift), sp.Matrix(list(drift.values())), list(diffusion.values()), weight, U


def _quadratic(expr, z):
    """M with expr = ½ (z, 1)ᵀ M (z, 1)."""
    zero, gradient = dict.fromkeys(z, 0), sp.Matrix([expr]).jacobian(z)
    first = gradient.subs(zero)
    return sp.Matrix([[gradient.jacobian(z), first.T], [first, sp.Matrix([2 * expr.subs(zero)])]])


class BruteForce:
    def __init__(self, machine, forms=None):
        self.gamma = gamma = sp.symbols("g1 g2", cls=sp.Dummy)
        forms = forms or (machine.efficiency.input, machine.efficiency.output)
        fields = {
            name: sum(g * form.get(name, 0) for g, form in zip(gamma, forms, strict=True))
            for name in machine.currents
        }
        self.strokes, self.symbolic, start = [], [], 0.0
        for stroke in machine.protocol or [None]:
            controls = {sp.Symbol(c): x for c, x in stroke.controls.items()} if stroke else {}
            z, drift, diffusion, weight, U = _generator(machine, fields, controls)
            self.n = n = len(z)
            A = (
                drift.jacobian(z)
                .row_join(drift.subs(dict.fromkeys(z, 0)))
                .col_join(sp.zeros(1, n + 1))
            )
            H = sp.Matrix([[A, 2 * sp.diag(*diffusion, 0)], [-_quadratic(weight, z), -A.T]])
            energy = _quadratic(with_values(machine, sp.S(fields["work"])) * U, z)
            duration = with_values(machine, stroke.duration) if stroke else sp.S.Half
            self.symbolic.append((duration, H, energy))
            end = start + float(duration)
            functions = (sp.lambdify((T, *gamma), m, "numpy") for m in (H, energy))
            self.strokes.append((start, end, H.has(T), *functions))
            start = end
        self.period = start
        M = self._flow((0, 0))[0]
        F, self.condition = M[: n + 1, : n + 1], np.linalg.cond(M)  # which multiplies its rounding
        self.mean = np.linalg.solve(np.eye(n) - F[:n, :n], F[:n, n])
        self.covariance = linalg.solve_discrete_lyapunov(
            F[:n, :n], (M[: n + 1, n + 1 :] @ F.T)[:n, :n]
        )

    def _flow(self, gamma):
        """The Hamiltonian matrix of one period, and ∫ tr A dt."""
        w = self.n + 1
        M, trace = np.eye(2 * w), 0
        for k, (start, end, smooth, H, energy) in enumerate(self.strokes):
            if smooth:

                def slope(t, y, H=H):
                    now = H(t, *gamma)
                    return np.append(now @ y[:-1].reshape(2 * w, -1), np.trace(now[:w, :w]))

                y = integrate.solve_ivp(
                    slope, (start, end), np.append(M, trace), "DOP853", rtol=1e-13, atol=1e-14
                ).y[:, -1]
                M, trace = y[:-1].reshape(2 * w, -1), y[-1]
            else:
                now = H(start, *gamma) * (end - start)
                M, trace = linalg.expm(now) @ M, trace + np.trace(now[:w, :w])
            after = self.strokes[(k + 1) % len(self.strokes)]
            M[w:] -= (after[4](after[0], *gamma) - energy(end, *gamma)) @ M[:w]
        return M, trace

    def local(self, gamma):
        """φ, and the least precision of the first and the last point; None past a branch point."""
        n, (M, trace) = self.n, self._flow(gamma)
        inner = [*range(n), *range(n + 1, 2 * n + 1)]
        values, vectors = np.linalg.eig(quadratic := M[np.ix_(inner, inner)])
        if not np.abs(np.log(np.abs(values))).min() > 1e-5:
            return None
        stable, unstable = (
            (vectors[n:, side] @ np.linalg.inv(vectors[:n, side])).real
            for side in (np.abs(values) < 1, np.abs(values) > 1)
        )
        if not np.linalg.eigvalsh(unstable - stable)[0] > 0:
            return None
        orbit = np.linalg.solve(np.eye(2 * n) - quadratic, M[inner, n])
        action = -(M[-1, inner] @ orbit + M[-1, n])
        phi = (np.log(np.abs(values[np.abs(values) < 1])).sum() - trace + action) / 2
        first = np.linalg.inv(self.covariance) - stable
        return phi / self.period, min(np.linalg.eigvalsh(m)[0] for m in (first, unstable))

    def _inside(self, gamma):
        found = self.local(gamma)
        return found is not None and found[1] > 0

    def edge(self, direction):
        """How far the domain reaches along a direction, from just inside."""
        low, high, value, slope = 0, 0.05, 0, -np.inf
        while self._inside(high * direction) and high < 200:
            rise = self.local(high * direction)[0] - value
            if rise / (high - low) < slope - 1e-6:  # a narrow band of divergence was stepped over
                return low - (high - low) / 1.1
            low, high, value, slope = high, 1.1 * high, value + rise, rise / (high - low)
        for _ in range(46):
            middle = (low + high) / 2
            low, high = (middle, high) if self._inside(middle * direction) else (low, middle)
        return low

    def along(self, direction, sigma=(0, 0)):
        """The largest γ·σ − φ on a ray, and whether it lies on the edge."""
        direction = np.array(direction) / np.hypot(*direction)
        edge = self.edge(direction)

        def f(s):
            return self.local(s * direction)[0] - s * (direction @ sigma)

        best = optimize.minimize_scalar(f, bounds=(0, edge), options={"xatol": 1e-9}).fun
        return max((-best, False), (-f(edge), True), (0, False))

    def efficiency_ldf(self, eta):
        direction = np.array([1, 0] if np.isinf(eta) else [eta, 1])
        return self.along(direction * -np.sign(self.local(1e-6 * direction)[0]))

    def ldf(self, sigma):
        """I(σ), by a search over the rays."""

        def depth(angle):
            return -self.along((np.cos(angle), np.sin(angle)), sigma)[0]

        best = min(np.linspace(0, 2 * np.pi, 24, endpoint=False), key=depth)
        bracket = (best - np.pi / 12, best, best + np.pi / 12)
        return -optimize.golden(depth, brack=bracket, tol=1e-10, full_output=True)[1]


class ManyDigits:
    """The same in mpmath, for constant strokes and traps that stay at the origin.

    It finds roots from a guess and not by a search, so it also works right beside a cut-off.
    """

    def __init__(self, machine):
        self.rough = rough = BruteForce(machine)
        self.n = n = rough.n
        inner = [*range(n), *range(n + 1, 2 * n + 1)]
        self.strokes = []
        for duration, H, energy in rough.symbolic:
            scalar = H[:n, :n].trace() + H[-1, n]
            parts = [duration, H.extract(inner, inner), scalar, energy[:n, :n]]
            self.strokes.append(sp.lambdify(rough.gamma, parts, "mpmath"))
        # The inverse of the covariance. Fields that are not quite zero split equal eigenvalues.
        self.initial = self._solutions(mp.eps ** (2 / 3), 0)[2]

    def _solutions(self, *gamma):
        """φ, and the stable and the unstable solution of the Riccati equation."""
        n, strokes = self.n, [stroke(*gamma) for stroke in self.strokes]
        M, trace = mp.eye(2 * n), 0
        for now, after in zip(strokes, strokes[1:] + strokes[:1], strict=True):
            duration, H, scalar, energy = now
            M, trace = mp.expm(H * duration) * M, trace + scalar * duration
            M[n:, :] -= (after[-1] - energy) * M[:n, :]
        values, vectors = mp.eig(M)
        order = sorted(range(2 * n), key=lambda k: abs(values[k]))
        V = mp.matrix([[vectors[i, k] for k in order] for i in range(2 * n)])
        stable, unstable = (V[n:, k : k + n] * V[:n, k : k + n] ** -1 for k in (0, n))
        growth = sum(mp.log(abs(values[k])) for k in order[:n]) - trace
        period = sum(stroke[0] for stroke in strokes)
        return growth / 2 / period, stable.apply(mp.re), unstable.apply(mp.re)

    def phi(self, *gamma):
        """Also beyond the cut-offs."""
        return self._solutions(*gamma)[0]

    def room(self, *gamma):
        """The least precision of the first and the last point, which is 0 on a cut-off."""
        _, stable, unstable = self._solutions(*gamma)
        return min(min(mp.eigsy((m + m.T) / 2)[0]) for m in (self.initial - stable, unstable))

    def _rise(self, *gamma):
        """The slope of φ along the ray through γ."""
        return _derivative(lambda s: self.phi(*(s * g for g in gamma)), 1)

    def onset(self, eta):
        """The η, and γ2, close to a guess at which the minimum along a ray reaches a cut-off."""
        direction = np.array([eta, 1.0])
        direction *= -np.sign(self.rough.local(1e-6 * direction)[0])
        guess = self.rough.edge(direction) * direction[1]
        return tuple(
            mp.findroot(
                lambda eta, g: (self._rise(g * eta, g), self.room(g * eta, g)),
                (eta, guess),
                tol=mp.eps ** (2 / 3),
            )
        )

    def slope(self, eta, guess):
        """dJ/dη by the envelope theorem, and whether on a cut-off. The guess is of γ2."""

        def root(function):
            start = mp.mpf(guess), guess * (1 + mp.mpf("1e-9"))
            return mp.findroot(lambda g: function(g * eta, g), start, tol=mp.eps ** (2 / 3))

        def turning(function, g):
            return _derivative(lambda e: function(g * e, g), eta)

        g = root(self._rise)
        if self.room(g * eta, g) > 0:
            return -turning(self.phi, g), False
        g = root(self.room)
        shift = -turning(self.room, g) / _derivative(lambda x: self.room(x * eta, x), g)
        return -turning(self.phi, g) - self._rise(g * eta, g) / g * shift, True


def _derivative(function, x):
    """To two thirds of the working digits."""
    step = mp.cbrt(mp.eps)
    return (function(x + step) - function(x - step)) / (2 * step)
