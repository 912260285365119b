"""Random matrices with a known structure, and the same machine in another basis."""

from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from quantum_support import BruteLindblad
from scipy import linalg

import effluct


@dataclass(frozen=True)
class Operators:
    hamiltonian: object
    jumps: list
    counts: dict
    efficiency: dict = field(default_factory=lambda: {"input": "a", "output": "b"})
    protocol: list | None = None

    def machine(self):
        return effluct.QuantumMachine(**vars(self))

    def turned(self, U):
        """In floats, also where the matrices hold controls."""

        def turn(M):
            if isinstance(M, np.ndarray):
                return U @ M @ U.conj().T
            factors = {name: M.diff(name) for name in sorted(M.free_symbols, key=str)}
            factors[sp.S.One] = M.subs(dict.fromkeys(factors, 0))
            parts = (x * sp.Matrix(turn(np.array(m, complex))) for x, m in factors.items())
            return sum(parts, sp.zeros(len(U)))

        return replace(self, hamiltonian=turn(self.hamiltonian), jumps=list(map(turn, self.jumps)))

    @property
    def size(self):
        return self.hamiltonian.shape[0]


def gaussian(rng, rows, columns, real=False):
    return rng.normal(size=(rows, columns)) + (0 if real else 1j * rng.normal(size=(rows, columns)))


def hermitian(rng, size, real=False):
    matrix = gaussian(rng, size, size, real)
    return (matrix + matrix.conj().T) / 2


def unitary(rng, size):
    """A random one, real or complex, or a small turn."""
    if rng.random() < 0.2:
        return linalg.expm(1j * hermitian(rng, size) * 10 ** rng.uniform(-9, -1))
    return np.linalg.qr(gaussian(rng, size, size, rng.random() < 0.3))[0]


def generic(rng):
    size, real = rng.integers(2, 5), rng.random() < 0.5
    jumps = [gaussian(rng, size, size, real) for _ in range(2)]
    jumps += [0.5 * L.conj().T for L in jumps]
    counts = {"a": [1, 0, -1, 0], "b": [0, 1, 0, -1]}
    efficiency = {"input": "log(4)*a", "output": "log(4)*b"}
    return Operators(hermitian(rng, size, real), jumps, counts, efficiency)


def charged(rng, leak=0.0, force=1.0, one_way=False):
    """Blocks of rising energy, with a hot bath across two steps and a cold one across each."""
    sizes, real = rng.integers(1, 3, 3), rng.random() < 0.5
    block = np.repeat(range(3), sizes)
    H = linalg.block_diag(*(hermitian(rng, n, real) for n in sizes))
    energies, beta = np.array([0, 1, 3]), {"hot": 0.3, "cold": 0.3 + force}
    contacts = [(0, 2, "hot", 1), (0, 1, "cold", 1), (1, 2, None, 1)]
    contacts += [(0, 2, "cold", leak)] * bool(leak)
    jumps, counts = [], {"hot": [], "work": []}
    for low, high, bath, coupling in contacts:
        up = gaussian(rng, len(H), len(H), real) * np.outer(block == high, block == low)
        gap = int(energies[high] - energies[low])
        for sign, L in [(1, up), (-1, up.conj().T)][: 1 if one_way and bath == "hot" else 2]:
            jumps.append(L * np.sqrt(coupling * np.exp(-sign * gap * beta.get(bath, 0) / 2)))
            counts["hot"].append(sign * gap * (bath == "hot"))
            counts["work"].append(sign * gap * (bath is None))
    efficiency = {"input": f"{force}*hot", "output": f"(0.3 + {force})*work"}
    return Operators(H, jumps, counts, efficiency)


def leaky(rng):
    return charged(rng, leak=10 ** rng.uniform(-8, 0))


def one_way(rng):
    return charged(rng, one_way=True)


def at_equilibrium(rng):
    """Two baths at one temperature, whose rates balance only to the last digit of a float."""
    size, beta = rng.integers(2, 5), rng.uniform(0.2, 2)
    lowering = [np.diag(rng.uniform(0.5, 2, size - 1), 1) for _ in range(2)]
    jumps = [M for L in lowering for M in (L * np.sqrt(3), L.T * np.sqrt(3 * np.exp(-beta)))]
    return Operators(
        np.diag(np.arange(size) * 0.7), jumps, {"a": [1, -1, 0, 0], "b": [0, 0, 1, -1]}
    )


def uniform_ladder(rng):
    """Its inner levels differ in nothing but their distance from the ends."""
    step = np.eye(rng.integers(8, 13), k=1)
    jumps = [step, 0.7 * step.T, step, 0.4 * step.T]
    return Operators(0 * step, jumps, {"a": [-1, 1, 0, 0], "b": [0, 0, -1, 1]})


def pauli_noise(rng):
    paulis = [np.array(m) for m in ([[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]])]
    jumps = [rng.uniform(0.5, 2) * pauli for pauli in paulis[: rng.integers(2, 4)]]
    return Operators(np.zeros((2, 2)), jumps, {"a": {0: 1}, "b": {1: 1}})


def with_transient_levels(rng, inner):
    """More levels, which decay into those of the inner machine and are never entered."""
    kept, extra = inner.size, rng.integers(1, 3)
    jumps = []
    for L in inner.jumps:
        whole = gaussian(rng, kept + extra, kept + extra)
        whole[:, :kept] = np.concatenate([L, np.zeros((extra, kept))])
        jumps.append(whole)
    # H must make up for the coherence that the damping alone would build up.
    H = linalg.block_diag(inner.hamiltonian, hermitian(rng, extra)).astype(complex)
    H[kept:, :kept] = 0.5j * sum(L.conj().T @ L for L in jumps)[kept:, :kept]
    H[:kept, kept:] = H[kept:, :kept].conj().T
    return replace(inner, hamiltonian=H, jumps=jumps)


def dark(rng):
    silent = Operators(np.zeros((1, 1)), [np.zeros((1, 1))] * 2, {"a": [1, 0], "b": [0, 1]})
    return with_transient_levels(rng, silent)


def trapped(rng):
    return with_transient_levels(rng, generic(rng))


def two_sectors(rng):
    a, b = generic(rng), generic(rng)
    jumps = list(map(linalg.block_diag, a.jumps, b.jumps))
    return replace(a, hamiltonian=linalg.block_diag(a.hamiltonian, b.hamiltonian), jumps=jumps)


def with_a_spectator(rng):
    a, idle = generic(rng), np.eye(2)
    jumps = [np.kron(L, idle) for L in a.jumps]
    return replace(a, hamiltonian=np.kron(a.hamiltonian, idle), jumps=jumps)


def two_dark_states(rng):
    H = np.diag([0, rng.integers(2)])
    return with_transient_levels(rng, Operators(H, [0 * H] * 2, {"a": [1, 0], "b": [0, 1]}))


def cycle(rng):
    """Contacts with two baths, and two pulses that may or may not be each other's reversal."""
    f, g, h, c = sp.symbols("f g h c")
    down, rows = sp.Matrix([[0, 1], [0, 0]]), [(0, 0, 1, 0), (1, 1, 0, 0), (0, 0, 0, 1)]
    H = sp.Matrix([[0, f - sp.I * g], [f + sp.I * g, 1]])
    rows.append([(1, -1, 0, 0), (1, 1, 0, 0), (0.5, 0, 0, 0)][rng.integers(3)])
    protocol = [{"duration": 0.5, "set": dict(zip("fghc", row, strict=True))} for row in rows]
    jumps = [h * down, h * down.T * 0.8, c * down, c * down.T * 0.3]
    return Operators(H, jumps, {"a": [-1, 1, 0, 0], "b": [0, 0, -1, 1]}, protocol=protocol)


UNIQUE = [generic, charged, leaky, one_way, at_equilibrium, dark, trapped, cycle]
UNIQUE += [uniform_ladder, pauli_noise]
NOT_UNIQUE = [two_sectors, with_a_spectator, two_dark_states]


def operators_of(machine):
    """The matrices of a steady machine, as floats, with σ1 and σ2 as the counts a and b."""
    H, channels = BruteLindblad(machine)._floats[0](0)
    jumps = [np.array(L, complex) * np.sqrt(float(rate)) for L, rate, _, _ in channels]
    counts = {name: [float(c[k]) for c in channels] for k, name in ((2, "a"), (3, "b"))}
    return Operators(np.array(H, complex), jumps, counts)
