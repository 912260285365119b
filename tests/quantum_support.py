"""Quantum machines for the tests, and a brute force that owes nothing to effluct's solver.

It reads a machine's tables itself, and works on whole complex matrices in the laboratory's basis.
"""

import itertools

import mpmath as mp
import numpy as np
import sympy as sp
from scipy import integrate, linalg

import effluct

BATHS = {"hot": {"temperature": 4}, "cold": {"temperature": "1/2"}}
LAWS = {
    "fermi": lambda x: 1 / (1 + sp.exp(x)),
    "bose": lambda x: 1 / sp.Abs(sp.exp(x) - 1),
    "arrhenius": lambda x: sp.exp(-x / 2),
}
DOWN = np.array([[0, 1], [0, 0]])


def thermal(source, target, reservoir, coupling, law="bose"):
    return {"from": source, "to": target, "reservoir": reservoir, "law": law, "coupling": coupling}


def term(source, target, amplitude, phase=0, frequency=0):
    return {
        "from": source,
        "to": target,
        "amplitude": amplitude,
        "phase": phase,
        "frequency": frequency,
    }


def engine(states, coherent, transitions, **tables):
    tables = {"reservoirs": BATHS, "efficiency": {"mode": "engine"}} | tables
    return effluct.QuantumMachine(
        states=states, coherent=coherent, transitions=transitions, **tables
    )


def strokes(*rows, names="w f h c"):
    return [{"duration": d, "set": dict(zip(names.split(), x, strict=True))} for d, *x in rows]


OTTO = strokes((1, 2, 0, 2, 0), (0.5, 1.5, 1, 0, 0), (1.5, 1, 0, 0, 2), (0.25, 1.5, -1, 0, 0))
WAVE = strokes((2, "3/2 + sin(pi*t)/2", "cos(pi*t)", "1 + sin(pi*t)", "1 - sin(pi*t)"))


def ladder(size, protocol=None):
    """A driven oscillator that is cut off, in which every coherence arises."""
    steps = range(size - 1)
    frequency = 0 if protocol else "w - 1/10"
    return engine(
        {i: f"{i} * w" for i in range(size)},
        [term(i, i + 1, f"f * sqrt({i + 1}) / 4", 0, frequency) for i in steps],
        [thermal(i, i + 1, r, f"{r[0]} * {i + 1} / 8") for i in steps for r in BATHS],
        parameters=None if protocol else {"w": 1, "f": 1, "h": 0.3, "c": 1},
        protocol=protocol,
    )


def chain(qubits, leak="1/100"):
    """Each qubit hands a quantum to the next, through a drive that makes up the difference."""
    names = ["".join(bits) for bits in itertools.product("01", repeat=qubits)]

    def flipped(name, i):
        return name[:i] + "10"[int(name[i])] + name[i + 1 :]

    def contact(i, reservoir, coupling):
        low = [name for name in names if name[i] == "0"]
        return thermal(low, [flipped(name, i) for name in low], reservoir, coupling)

    gaps = [2 - sp.Rational(i, qubits - 1) for i in range(qubits)]
    hops = [
        term(name, flipped(flipped(name, i), i + 1), 0.3, 0, gaps[i] - gaps[i + 1] - sp.S(1) / 20)
        for name in names
        for i in range(qubits - 1)
        if name[i : i + 2] == "01"
    ]
    return engine(
        {name: sum(g * int(bit) for g, bit in zip(gaps, name, strict=True)) for name in names},
        hops,
        [
            contact(0, "hot", 0.2),
            contact(qubits - 1, "cold", 0.8),
            contact(qubits - 1, "hot", leak),
        ],
    )


class BruteLindblad:
    """In float64; `precise_cgf` is in mpmath. ρ is a vector by rows."""

    def __init__(self, machine):
        self.machine, self.size = machine, len(machine.states)
        self._values = {sp.Symbol(name): value for name, value in machine.parameters.items()}
        self.durations = [self._number(s.duration) for s in machine.protocol] or [sp.S.One]
        self._tables = [self._table(k) for k in range(len(self.durations))]
        time = sp.Symbol("t")
        self._floats = [
            sp.lambdify(time, table, [{"Sign": np.sign, "Max": max}, "numpy"])
            for table in self._tables
        ]

    def _number(self, expr):
        for _ in range(len(self._values)):
            expr = expr.xreplace(self._values)
        return expr

    def _operator(self, elements):
        names, matrix = list(self.machine.states), sp.zeros(self.size)
        for source, target, amplitude, phase in elements:
            matrix[names.index(target), names.index(source)] += amplitude * sp.exp(sp.I * phase)
        return matrix

    def _channels(self):
        """Each jump's operator, the coupling and the weight of its rate, and its currents."""
        machine = self.machine
        for jump in machine.jumps:
            yield self._operator(vars(e).values() for e in jump.elements), 1, 1, dict(jump.counts)
        for t in machine.transitions:
            pairs = list(zip(*map(np.atleast_1d, (t.source, t.target)), strict=True))
            gap, bath = (
                machine.states[pairs[0][1]] - machine.states[pairs[0][0]],
                machine.reservoirs.get(t.reservoir),
            )
            steps = {"work": -gap, **t.counts}
            if bath:
                heat = gap - bath.mu * t.particles
                steps |= {f"heat_{t.reservoir}": heat, f"particles_{t.reservoir}": t.particles}
                steps |= {f"entropy_{t.reservoir}": bath.beta * heat}
            up = self._operator((a, b, 1, 0) for a, b in pairs)
            for sign, operator, rate in ((1, up, t.forward), (-1, up.T, t.backward)):
                law = (t.coupling, LAWS[t.law](sign * bath.beta * heat)) if t.law else (rate, 1)
                yield operator, *law, {name: sign * step for name, step in steps.items()}

    def frame(self):
        """By least squares, from the frequencies and the pairs of each collective jump."""
        names, unit = list(self.machine.states), sp.eye(self.size)

        def rise(a, b):
            return unit[names.index(b), :] - unit[names.index(a), :]

        rows = [
            (rise(c.source, c.target), self._number(c.frequency)) for c in self.machine.coherent
        ]
        if not any(frequency for _, frequency in rows):
            return sp.zeros(self.size, 1)
        for t in self.machine.transitions:
            first, *rest = map(rise, np.atleast_1d(t.source), np.atleast_1d(t.target))
            rows += [(other - first, 0) for other in rest]
        A, b = sp.Matrix([row for row, _ in rows]), sp.Matrix([value for _, value in rows])
        solution, free = A.gauss_jordan_solve(b)
        return solution.xreplace(dict.fromkeys(free, 0))

    def _table(self, stroke):
        machine = self.machine
        controls = machine.protocol[stroke].controls if machine.protocol else {}

        def now(expr):
            return self._number(sp.S(expr).xreplace({sp.Symbol(c): x for c, x in controls.items()}))

        V = self._operator((c.source, c.target, c.amplitude, c.phase) for c in machine.coherent)
        H = (
            sp.diag(*machine.states.values())
            - sp.diag(*self.frame())
            + V
            + V.T.xreplace({sp.I: -sp.I})
        )
        forms = (machine.efficiency.input, machine.efficiency.output)
        channels = [
            [
                now(L).tolist(),
                now(coupling * weight),
                *(now(sum(x * steps.get(c, 0) for c, x in f.items())) for f in forms),
            ]
            for L, coupling, weight, steps in self._channels()
            if now(coupling) != 0
        ]
        return [now(H).tolist(), channels]

    def _assembled(self, table, gamma, exp, dtype):
        H, unit = np.array(table[0], dtype), np.eye(self.size, dtype=int)
        whole = -1j * (np.kron(H, unit) - np.kron(unit, H.T))
        for L, rate, *steps in table[1]:
            L = np.array(L, dtype)
            loss = L.conj().T @ L
            gain = np.kron(L, L.conj()) * exp(gamma[0] * steps[0] + gamma[1] * steps[1])
            whole = whole + (gain - (np.kron(loss, unit) + np.kron(unit, loss.T)) / 2) * rate
        return whole

    def generator(self, gamma, stroke=0, time=0.0):
        return self._assembled(self._floats[stroke](time), list(map(float, gamma)), np.exp, complex)

    def propagator(self, gamma, until=None):
        """Through a cycle, or the start of one."""
        Q, start, shape = np.eye(self.size**2, dtype=complex), 0.0, (self.size**2, -1)
        for k, duration in enumerate(map(float, self.durations)):
            end = start + duration if until is None else min(start + duration, until)
            if end > start and self.machine.protocol[k].is_constant:
                Q = linalg.expm(self.generator(gamma, k) * (end - start)) @ Q
            elif end > start:
                Q = integrate.solve_ivp(
                    lambda t, y, k=k: (self.generator(gamma, k, t) @ y.reshape(shape)).ravel(),
                    (start, end), Q.ravel(), "DOP853", rtol=1e-12, atol=1e-13,
                ).y[:, -1].reshape(shape)  # fmt: skip
            start += duration
        return Q

    def cgf(self, *gamma):
        if self.machine.is_steady:
            return np.linalg.eigvals(self.generator(gamma)).real.max()
        Q = self.propagator(gamma)  # as a real matrix, since older LAPACK can fail on complex ones
        radius = np.abs(np.linalg.eigvals(np.block([[Q.real, -Q.imag], [Q.imag, Q.real]]))).max()
        return np.log(radius) / float(sum(self.durations))

    def precise_cgf(self, *gamma):
        """At mpmath's precision, for constant strokes, by squaring the propagator."""
        Q, gamma = mp.eye(self.size**2), list(map(mp.mpmathify, gamma))
        for table, duration in zip(self._tables, self.durations, strict=True):
            L = self._assembled(sp.lambdify([], table, "mpmath")(), gamma, mp.exp, object)
            Q = mp.expm(mp.matrix(L.tolist()) * mp.mpmathify(duration)) * Q
        power, start = Q, mp.matrix(np.eye(self.size).ravel())
        for _ in range(200):
            before, power = power, power * power
            power /= mp.mnorm(power, 1)
            if mp.mnorm(power - before, 1) < mp.eps**0.6:
                break
        rho = power * start
        return mp.log(((start.T * Q * rho)[0] / (start.T * rho)[0]).real) / mp.mpmathify(
            sum(self.durations)
        )

    def state(self, time=0):
        steady = self.machine.is_steady
        A = self.generator((0, 0)) if steady else self.propagator((0, 0)) - np.eye(self.size**2)
        rho = linalg.svd(A)[2][-1].conj()
        rho = (
            rho if steady else self.propagator((0, 0), time % float(sum(self.durations))) @ rho
        ).reshape(self.size, -1)
        turns = np.exp(-1j * time * np.array(self.frame(), float))
        return turns * rho * turns.conj().T / rho.trace()

    def energies(self, time):
        """The bare energies after any quench at that time."""
        time, controls = sp.Rational(str(time)), {}
        if not self.machine.is_steady:
            time = time % sum(self.durations)
            stroke = sum(1 for end in itertools.accumulate(self.durations) if end <= time)
            controls = {sp.Symbol(c): x for c, x in self.machine.protocol[stroke].controls.items()}
        energies = (self._number(e.xreplace(controls)) for e in self.machine.states.values())
        return np.array([float(e.subs("t", time)) for e in energies])

    def generating_function(self, gamma, time):
        """A sum over the outcomes of the energy's two measurements, if the machine has a `work`."""
        if self.machine.is_steady:
            Q = linalg.expm(self.generator(gamma) * time)
        else:
            cycles, rest = divmod(time, float(sum(self.durations)))
            Q = self.propagator(gamma, rest) @ np.linalg.matrix_power(
                self.propagator(gamma), int(cycles)
            )
        first, last = self.energies(0), self.energies(time)
        if self.machine.jumps:
            first = last = np.zeros(self.size)
        forms = (self.machine.efficiency.input, self.machine.efficiency.output)
        shares = [float(self._number(form.get("work", sp.S.Zero))) for form in forms]
        field, total = np.dot(np.array(gamma, float), shares), 0
        for outcome in set(first):
            projector = np.diag(first == outcome)
            later = Q @ (projector @ self.state() @ projector).ravel()
            total += later.reshape(self.size, -1).diagonal().real @ np.exp(field * (last - outcome))
        return total


def with_a_silent_term(machine):
    """The same jump machine, as a quantum one."""
    first, second = (f'"{name}"' for name in list(machine.states)[:2])
    silent = f"[[coherent]]\nfrom = {first}\nto = {second}\namplitude = 0\nphase = 1\n"
    return effluct.loads(effluct.dumps(machine) + silent)
