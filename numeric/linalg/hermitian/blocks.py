"""Block-diagonal complex matrices in any number type, stored as vectors of their cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy


class Blocks:
    """The cells of a block-diagonal matrix, row by row. Cell 0 is the entry (0, 0)."""

    def __init__(self, blocks: Sequence[int]) -> None:
        """`blocks` names, for each level, the first level of its block."""
        self.blocks = np.array(blocks)
        self.same = self.blocks[:, None] == self.blocks
        self.row, self.column = self.same.nonzero()
        self.size, self.levels = len(self.row), len(blocks)
        self.index = np.full(self.same.shape, -1)
        self.index[self.same] = np.arange(self.size)
        self.populations, self.mirror = self.index.diagonal(), self.index[self.column, self.row]
        self.identity = (self.row == self.column).astype(float)

    @lazy
    def groups(self) -> list[Indices]:
        """For each size of block, the levels (block, level) of all the blocks of that size."""
        by_size: dict[int, list[Indices]] = {}
        for block in dict.fromkeys(self.blocks.tolist()):
            members = np.flatnonzero(self.blocks == block)
            by_size.setdefault(len(members), []).append(members)
        return list(map(np.array, by_size.values()))

    @lazy
    def squares(self) -> list[Indices]:
        """For each of the `groups`, its cells (block, row, column)."""
        return [self.index[group[:, :, None], group[:, None]] for group in self.groups]

    def product(self, a: Numbers, b: Numbers) -> Numbers:
        """Of real matrices (…, cell)."""
        parts = [matmul(a[..., cells], b[..., cells]) for cells in self.squares]
        flat = np.concatenate([part.reshape(*part.shape[:-3], -1) for part in parts], -1)
        return flat[..., np.argsort(np.concatenate(self.squares, None))]

    def applied(self, a: Numbers, columns: Numbers) -> Numbers:
        """A real matrix (cell,) times columns (level, column)."""
        pairs = zip(self.squares, self.groups, strict=True)
        parts = [matmul(a[cells], columns[levels]) for cells, levels in pairs]
        flat = np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
        return flat[np.argsort(np.concatenate(self.groups, None))]


@dataclass(frozen=True)
class BlockMatrix:
    """The real and the imaginary part (…, cell). A real matrix has no `imag`, and is faster."""

    blocks: Blocks
    real: Numbers
    imag: Numbers | None = None

    @classmethod
    def identity(cls, blocks: Blocks, arithmetic: Arithmetic) -> "BlockMatrix":
        return cls(blocks, arithmetic.convert(arithmetic.points(blocks.identity)))

    @property
    def parts(self) -> list[Numbers]:
        return [self.real] if self.imag is None else [self.real, self.imag]

    def map(self, function: Callable[[Numbers], Numbers]) -> "BlockMatrix":
        """With a function applied to each part."""
        return BlockMatrix(self.blocks, *map(function, self.parts))

    @property
    def adjoint(self) -> "BlockMatrix":
        real, *imag = (part[..., self.blocks.mirror] for part in self.parts)
        return BlockMatrix(self.blocks, real, *(-part for part in imag))

    def __mul__(self, factors: Numbers | float) -> "BlockMatrix":
        """Each cell times a real factor."""
        return self.map(lambda part: part * factors)

    def __add__(self, other: "BlockMatrix") -> "BlockMatrix":
        return BlockMatrix(self.blocks, self.real + other.real, _sum(self.imag, other.imag))

    def __sub__(self, other: "BlockMatrix") -> "BlockMatrix":
        return self + other.map(np.negative)

    def __matmul__(self, other: "BlockMatrix") -> "BlockMatrix":
        def times(a: Numbers | None, b: Numbers | None) -> Numbers | None:
            return None if a is None or b is None else self.blocks.product(a, b)

        real, both = self.blocks.product(self.real, other.real), times(self.imag, other.imag)
        imag = _sum(times(self.real, other.imag), times(self.imag, other.real))
        return BlockMatrix(self.blocks, real if both is None else real - both, imag)

    def times_i(self) -> "BlockMatrix":
        return BlockMatrix(
            self.blocks, self.real * 0 if self.imag is None else -self.imag, self.real
        )

    def overlap(self, other: "BlockMatrix") -> Numbers:
        """Re(a b*) for each cell, which is the squared modulus if the two are the same."""
        first, *rest = (a * b for a, b in zip(self.parts, other.parts, strict=False))
        return first + rest[0] if rest else first

    def within(self, coarser: Blocks, arithmetic: Arithmetic) -> "BlockMatrix":
        """The same matrix, on the cells of larger blocks."""
        # A new cell has the index −1, which picks the zero that is appended.
        cells = self.blocks.index[coarser.row, coarser.column]
        parts = (np.concatenate([part, arithmetic.zeros(1)])[cells] for part in self.parts)
        return BlockMatrix(coarser, *parts)


def _sum(a: Numbers | None, b: Numbers | None) -> Numbers | None:
    return b if a is None else a if b is None else a + b
