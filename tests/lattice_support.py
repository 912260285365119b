"""Random machines for the exact distributions, and brute forces that share no code with effluct."""

import itertools
from collections import defaultdict
from fractions import Fraction

import mpmath as mp
import numpy as np
import scipy.sparse as sparse
from thermalised_support import BATHS, stroke

import effluct
from effluct._kinds import system_of
from effluct.numeric.arithmetic.bounds import approximate, radius
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.lattice.distribution import Distribution
from effluct.numeric.lattice.torus import Inversion
from effluct.numeric.lattice.transform import Tilt
from effluct.numeric.minimise.ladder import Goal

AXES = np.array([[Fraction(1), Fraction(0)], [Fraction(0), Fraction(1)]])


def joint(machine, t):
    """effluct's own (Σ1, Σ2, probability, error) of each point, in units of its largest step."""
    goal = Goal(9, floats=True)
    distribution = Distribution(system_of(machine).record(t, goal), goal)
    with FLOAT64.active():
        if (terms := distribution._short_sum) is not None:
            sites, found = terms.sites, terms.probabilities(FLOAT64)
        else:
            cgf = distribution._cgf
            inversion = Inversion(cgf, Tilt.none(cgf.walk), FLOAT64, 60)
            everywhere = np.ones(inversion.sites.shape, bool)
            sites = inversion.sites.chosen(everywhere)
            found = inversion.sums(everywhere, np.arange(everywhere.size), everywhere.size, None)
    sigmas = (sites.walk.floats(sites.exactly(axis)) * sites.walk.entropy for axis in AXES)
    return *sigmas, approximate(found), radius(found)


def random_cycle(seed, size=2, quantum=False, thermalised=False, strokes=2):
    """An engine with energies in halves, which are irrational for every other seed.

    A `thermalised` one begins and ends in the same Gibbs state of the cold reservoir.
    """
    rng, unit = np.random.default_rng(seed), "sqrt(2)" if seed % 2 else "1"

    def controls(drive, rate):
        energies = np.sort(rng.choice(np.arange(1, 6), size - 1, replace=False))
        found = {f"e{n}": f"{e} / 2" for n, e in enumerate(energies, 1)}
        found["e1"] += f" * {unit}" * (rng.random() < 0.5)
        couplings = {name: f"{rate * rng.integers(0, 4)} / 2" for name in ("h", "c")}
        return found | couplings | {"f": f"{drive * rng.integers(1, 5)} / 5", "a": rng.integers(3)}

    protocol = [stroke(f"{rng.integers(1, 5)} / 4", **controls(quantum, 1)) for _ in range(strokes)]
    protocol[0]["set"]["h"] = protocol[-1]["set"]["c"] = 1
    if thermalised:
        cold, hot = stroke(1, "cold", **controls(0, 0)), stroke(1, "hot", **controls(0, 0))
        for drive in protocol[1:]:
            drive["set"] |= {"h": 0, "c": 0}
        protocol = [cold, protocol[0], hot, *protocol[1:], cold]
    links = itertools.product(range(size - 1), [("hot", "h"), ("cold", "c")])
    tables = {
        "states": {n: f"e{n}" if n else 0 for n in range(size)},
        "reservoirs": BATHS,
        "transitions": [
            {"from": n, "to": n + 1, "reservoir": name, "law": "fermi", "coupling": coupling}
            for n, (name, coupling) in links
        ],
        "protocol": protocol,
        "efficiency": {"mode": "engine"},
    }
    if not quantum:
        return effluct.Machine(**tables)
    drive = {"from": 0, "to": size - 1, "amplitude": "f", "phase": "a"}
    return effluct.QuantumMachine(coherent=[drive], **tables)


def counted_by_uniformisation(size, jumps, t, reach):
    """P(x, y) for |x|, |y| ≤ reach, of a steady machine with jumps (from, to, rate, dx, dy).

    Only positive numbers are added, so each probability has its digits however small it is.
    """
    L, width = np.zeros((size, size)), 2 * reach + 1
    for source, target, rate, *_ in jumps:
        L[target, source] += rate
        L[source, source] -= rate
    escape = -np.array([sum(j[2] for j in jumps if j[0] == n) for n in range(size)])
    speed, step = -escape.min(), sparse.kron(sparse.diags(escape), sparse.eye(width**2))
    for source, target, rate, dx, dy in jumps:
        link = sparse.coo_array(([rate], ([target], [source])), shape=(size, size))
        step += sparse.kron(link, sparse.kron(sparse.eye(width, k=-dx), sparse.eye(width, k=-dy)))
    step = (step + speed * sparse.eye(step.shape[0])).tocsr()
    state = np.zeros((size, width, width))
    state[:, reach, reach] = np.linalg.solve(np.vstack([L[1:], np.ones(size)]), np.eye(size)[-1])
    total = term = state.ravel() * np.exp(-speed * t)
    for count in range(1, int(3 * speed * t) + 6 * reach):
        term = step @ term * (t / count)
        total = total + term
    return total.reshape(size, width, width).sum(axis=0)


def efficiency(sigma1, sigma2):
    return -sigma2 / sigma1 if sigma1 else -np.sign(float(sigma2)) * np.inf if sigma2 else np.nan


def enumerated_otto(hot, cold, cycles):
    """The atoms of a cycle that is quenched between two Gibbs states, and starts after the second.

    The energies are mpmath numbers, and the keys are rounded to 20 digits.
    """
    betas = [1 / mp.mpf(BATHS[name]["temperature"]) for name in ("hot", "cold")]
    p, q = ([mp.exp(-b * e) for e in es] for b, es in zip(betas, (hot, cold), strict=True))
    atoms, levels = defaultdict(mp.mpf), range(len(hot))
    for path in itertools.product(levels, repeat=2 * cycles + 1):
        ups, downs = path[1::2], path[::2]
        weight = mp.fprod(p[n] / sum(p) for n in ups) * mp.fprod(q[n] / sum(q) for n in downs)
        heat = sum(hot[m] - hot[n] for n, m in zip(downs, ups, strict=False))
        work = sum(hot[n] - cold[n] for n in downs[1:]) - sum(hot[m] - cold[m] for m in ups)
        sigma1, sigma2 = (
            mp.chop(x, 1e-35) for x in ((betas[1] - betas[0]) * heat, betas[1] * work)
        )
        eta = efficiency(sigma1, sigma2)
        atoms[mp.nstr(mp.mpf(eta), 20)] += weight
    return atoms
