"""Which coherences a machine can hold, and whether its levels are connected at all."""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Indices
from effluct.numeric.markov.network.base import separate_groups
from effluct.numeric.quantum.model.space import Space
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError
from effluct.symbolic.quantum.lindblad import blocks_of


def damped_together(values: QuantumValues) -> tuple[Indices, Indices]:
    """Pairs of elements by which a jump reaches the same level: L†L joins their sources."""
    keys = values.elements[:, 0] * values.size + values.elements[:, 2]
    order = np.argsort(keys, kind="stable")
    alike = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[alike], order[alike + 1]


def check_connected(values: QuantumValues) -> None:
    """Every level must be reachable from every other, by jumps and coherent terms."""
    (source, target), damped = values.elements[:, 1:3].T, damped_together(values)
    a, b = (np.append(values.terms[:, 1 + k], source[damped[k]]) for k in (0, 1))
    ends = np.concatenate([a, b, source]), np.concatenate([b, a, target])
    if not graph.is_strongly_connected(values.size, *ends, np.ones(len(ends[0]), bool)):
        cause = separate_groups(values.names, *ends, values.periodic)
        raise ModelError(f"{cause}. So there is no unique steady state that visits them all")


def not_unique(values: QuantumValues, in_floats: bool = False) -> ModelError:
    """The refusal of a machine whose state at long times depends on its start."""
    doubt = ", as far as float64 can tell" * (values.rounded or in_floats)
    exact = ". If entries of 16 digits are too coarse to show that it is broken, give SymPy entries"
    return ModelError(
        f"the {'periodic' if values.periodic else 'steady'} state is not unique{doubt}: there is a "
        "dark state, or a symmetry that the Hamiltonian and all jumps share, so the statistics "
        "depend on how the machine starts. Break it with a detuning or a further jump, or keep "
        f"the levels of one sector only{exact * values.rounded}"
    )


def _operators(values: QuantumValues) -> dict[int, list[tuple[int, int]]]:
    operators: dict[int, list[tuple[int, int]]] = {}
    for channel, source, target in values.elements[:, :3].tolist():
        operators.setdefault(channel, []).append((source, target))
    return operators


def coherent_blocks(values: QuantumValues) -> list[int]:
    """The blocks of levels between which no coherence ever arises."""
    joined = values.terms[:, 1:3].tolist()
    return blocks_of(values.size, joined, list(_operators(values).values()))


def space_of(blocks: Sequence[int]) -> Space:
    if (space := Space(blocks)).size > limits.ELEMENTS:
        raise ModelError(
            f"the density matrix has {space.size:,} elements that need not vanish, which is over "
            f"the limit of {limits.ELEMENTS:,}; use fewer levels"
        )
    return space


def has_twins(values: QuantumValues, blocks: list[int]) -> bool:
    """Whether no sequence of jumps tells some two blocks apart, so a coherence of both may last."""
    images: dict[int, dict[int, int]] = {block: {} for block in blocks}
    for channel, pairs in _operators(values).items():
        for source, target in pairs:
            images[blocks[source]][channel] = blocks[target]
    kinds, count = {block: blocks.count(block) for block in images}, 0
    while count < (count := len(set(kinds.values()))) < len(kinds):
        signs: dict[object, int] = {}
        kinds = {
            b: signs.setdefault((kinds[b], *((c, kinds[t]) for c, t in to.items())), len(signs))
            for b, to in images.items()
        }
    return count < len(kinds)
