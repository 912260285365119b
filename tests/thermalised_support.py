"""Machines with thermalising strokes, and a brute force for them that shares no code with effluct.

It builds the propagator of a cycle on all elements of ρ with matrix exponentials in mpmath, and so
needs no eigenvector and no transition probability.
"""

import mpmath as mp
import numpy as np
import sympy as sp
from support import ROOT

import effluct

INPUTS = ROOT / "tests" / "inputs"
BATHS = {"hot": {"temperature": 4}, "cold": {"temperature": "1/2"}}
ENGINE = {"reservoirs": BATHS, "efficiency": {"mode": "engine"}}


def thermal_model(name):
    return effluct.load(name if name in effluct.models() else INPUTS / f"{name}.toml")


def stroke(duration, thermalize=None, **controls):
    return {"duration": duration, "set": controls} | (
        {"thermalize": thermalize} if thermalize else {}
    )


def oscillator(levels, work_strokes=(), hot=2, cold=1, baths=BATHS):
    """H = p²/2 + ω²x²/2, in the eigenbasis of ω = 1. The control `w2` is ω²."""
    terms = [
        {"from": n, "to": n + 2, "amplitude": f"(w2 - 1) * sqrt({(n + 1) * (n + 2)}) / 4"}
        for n in range(levels - 2)
    ]
    up, down = ([stroke(*s[:1], w2=s[1])] for s in work_strokes) if work_strokes else ([], [])
    return effluct.QuantumMachine(
        states={n: f"(w2 + 1) * {2 * n + 1} / 4" for n in range(levels)},
        coherent=terms,
        reservoirs=baths,
        protocol=[*up, stroke(1, "hot", w2=hot**2), *down, stroke(1, "cold", w2=cold**2)],
        efficiency={"mode": "engine"},
    )


def mixed_qutrit():
    """Jumps and coherence in one stroke, across the end of the cycle, and a stroke of no length."""
    return effluct.QuantumMachine(
        states={"a": 0, "b": "x", "c": "y"},
        coherent=[
            {"from": "a", "to": "b", "amplitude": "g", "phase": "0.7"},
            {"from": "b", "to": "c", "amplitude": "g * x"},
        ],
        transitions=[{"from": "a", "to": "c", "reservoir": "cold", "law": "bose", "coupling": "k"}],
        protocol=[
            stroke(0.5, x=1, y=1, g=0.4, k=0.8),
            stroke(0, "hot", x=2, y=3, g=0.2, k=5),
            stroke(0.75, x=1.5, y=2, g=0.5, k=0),
            stroke(1, "cold", x=0.5, y=1, g=0, k=1),
            stroke(0.25, x=1, y=2, g=0.3, k=0.5),
        ],
        **ENGINE,
    )


def _kron(a, b):
    return mp.matrix(np.kron(np.array(a.tolist(), object), np.array(b.tolist(), object)).tolist())


def _between(left, right):
    """ρ ↦ left ρ right, on ρ row by row."""
    return _kron(left, right.T)


def _vector(matrix):
    return mp.matrix([x for row in matrix.tolist() for x in row])


class BruteCycle:
    """For machines from tables, in constant strokes."""

    def __init__(self, machine):
        self.machine, self.n = machine, len(machine.states)
        self.index = {name: i for i, name in enumerate(machine.states)}
        self.durations = [self.value(s.duration, 0) for s in machine.protocol]
        self.unit = mp.eye(self.n)

    def value(self, expr, k):
        known = {**self.machine.parameters, **self.machine.protocol[k].controls}
        expr = sp.S(expr)
        while expr.free_symbols:
            expr = expr.xreplace({sp.Symbol(name): x for name, x in known.items()})
        return mp.mpf(str(sp.N(expr, mp.mp.dps + 10)))

    def bare(self, k):
        return mp.diag([self.value(e, k) for e in self.machine.states.values()])

    def hamiltonian(self, k):
        H = self.bare(k) + 0j * self.unit
        for term in getattr(self.machine, "coherent", ()):
            z = self.value(term.amplitude, k) * mp.expj(self.value(term.phase, k))
            H[self.index[term.target], self.index[term.source]] += z
            H[self.index[term.source], self.index[term.target]] += mp.conj(z)
        return H

    def fields(self, *gamma):
        found = {}
        forms = self.machine.efficiency.input, self.machine.efficiency.output
        for form, field in zip(forms, gamma, strict=True):
            for name, factor in form.items():
                found[name] = found.get(name, 0) + mp.mpf(field) * self.value(factor, 0)
        return found

    def _work(self, energy, field):
        half = mp.expm(energy * field / 2)
        return _between(half, half)

    def _thermalisation(self, k, fields):
        name, H = self.machine.protocol[k].thermalize, self.hamiltonian(k)
        beta = self.value(self.machine.reservoirs[name].beta, k)
        field = fields.get(f"heat_{name}", 0) + beta * fields.get(f"entropy_{name}", 0)
        partition = sum(mp.expm(-beta * H)[i, i] for i in range(self.n))
        return _vector(mp.expm((field - beta) * H) / partition) * _vector(mp.expm(-field * H)).H

    def _liouvillian(self, k, fields):
        H, E, unit = self.hamiltonian(k), self.bare(k), self.unit
        L = -1j * (_between(H, unit) - _between(unit, H))
        for t in self.machine.transitions:
            ends = [[x] if isinstance(x, str) else x for x in (t.source, t.target)]
            pairs = [(self.index[a], self.index[b]) for a, b in zip(*ends, strict=True)]
            A, bath = mp.zeros(self.n), self.machine.reservoirs[t.reservoir]
            for a, b in pairs:
                A[b, a] = 1
            gap, beta = E[b, b] - E[a, a], self.value(bath.beta, k)
            particles = self.value(t.particles, k)
            heat = gap - self.value(bath.mu, k) * particles
            steps = {"heat": heat, "entropy": beta * heat, "particles": particles}
            tilt = sum(fields.get(f"{c}_{t.reservoir}", 0) * d for c, d in steps.items())
            tilt -= fields.get("work", 0) * gap
            for sign, jump, coupling in zip((1, -1), (A, A.H), t.couplings, strict=True):
                if rate := self.value(coupling, k):
                    x = sign * beta * heat
                    laws = {"fermi": 1 / (1 + mp.exp(x)), "arrhenius": mp.exp(-x / 2), None: 1}
                    rate *= 1 / abs(mp.expm1(x)) if t.law == "bose" else laws[t.law]
                    loss = _between(jump.H * jump, unit) + _between(unit, jump.H * jump)
                    L += rate * (mp.exp(sign * tilt) * _between(jump, jump.H) - loss / 2)
        return L

    def through(self, k, fields, time):
        """Part of a stroke, without the change of the stored energy that is part of its work."""
        if not self.machine.protocol[k].thermalize:
            return mp.expm(self._liouvillian(k, fields) * time)
        H, field = self.hamiltonian(k), fields.get("work", 0)
        return self._work(H, -field) * self._thermalisation(k, fields) * self._work(H, field)

    def propagator(self, fields, until=None):
        """Through a cycle or its beginning, and the stroke that is then under way."""
        Q, left = mp.eye(self.n**2), sum(self.durations) if until is None else mp.mpf(until)
        for k, duration in enumerate(self.durations):
            if left > 0 or left == duration or until is None:
                Q = self.through(k, fields, min(duration, left)) * Q
            if until is not None and left < duration:
                return Q, k
            left -= duration
        return Q, 0

    def cgf(self, *gamma):
        Q = self.propagator(self.fields(*gamma))[0]
        return mp.log(sum(Q[i, i] for i in range(Q.rows)).real) / sum(self.durations)  # rank one

    def state(self, t=0):
        rho = self.propagator({}, t)[0] * self.propagator({})[0] * _vector(self.unit / self.n)
        return mp.matrix(np.array(list(rho), object).reshape(self.n, -1).tolist())

    def generating_function(self, gamma1, gamma2, cycles, rest):
        fields, rho, first = self.fields(gamma1, gamma2), self.state(), self.bare(0)
        for i, j in np.ndindex(self.n, self.n):
            rho[i, j] *= first[i, i] == first[j, j]
        last, k = self.propagator(fields, rest)
        x = self._work(first, -fields.get("work", 0)) * _vector(rho)
        x = self._work(self.bare(k), fields.get("work", 0)) * (
            last * (self.propagator(fields)[0] ** cycles * x)
        )
        return (_vector(self.unit).T * x)[0].real
