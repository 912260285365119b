"""Cumulants of any order, from an equation F(φ(γ), γ) = 0 that defines the CGF."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import TypeVar

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from effluct.symbolic.rewrite.shorten import product

T = TypeVar("T")
MAX_ORDER = 8


def splits(items: Sequence[T]) -> Iterator[tuple[tuple[T, ...], tuple[T, ...]]]:
    """Every subset, by position, with its complement: the terms of Leibniz's rule."""
    places = range(len(items))
    for size in range(len(items) + 1):
        for chosen in combinations(places, size):
            rest = (items[k] for k in places if k not in chosen)
            yield tuple(items[k] for k in chosen), tuple(rest)


def partitions(items: Sequence[T]) -> Iterator[list[tuple[T, ...]]]:
    """Every partition into blocks, by position: the terms of Faà di Bruno's formula."""
    for blocks in multiset_partitions(list(range(len(items)))) if items else [[]]:
        yield [tuple(items[k] for k in block) for block in blocks]


def lower_terms(
    fields: tuple[T, ...],
    derivative: Callable[[int, tuple[T, ...]], sp.Expr],
    cumulant: Callable[[tuple[T, ...]], sp.Expr],
) -> list[sp.Expr]:
    """The terms of d^n F/dγ^n at γ = 0 that have cumulants below the nth in them.

    `derivative(m, S)` is F differentiated m times by φ, and once by each field in S. The two terms
    that are left out are derivative(0, fields), and derivative(1, ()) times the nth cumulant.
    """
    counted: Counter[tuple[tuple[T, ...], frozenset[tuple[tuple[T, ...], int]]]] = Counter()
    for direct, rest in splits(fields):
        for blocks in partitions(rest):
            if rest and (direct or len(blocks) > 1):
                counted[direct, frozenset(Counter(blocks).items())] += 1
    terms = []
    for (direct, powers), count in counted.items():
        if (factor := derivative(sum(n for _, n in powers), direct)) != 0:
            ordered = sorted(powers, key=lambda power: [fields.index(x) for x in power[0]])
            terms.append(product(count, factor, *(cumulant(block) ** n for block, n in ordered)))
    return terms


def cumulant_name(order: int) -> tuple[str, str]:
    """The letters for a cumulant of that order, and the word."""
    words = ["mean", "variance", "third cumulant", "fourth cumulant"]
    heads = {1: "j J", 2: "S C"}.get(order, f"C{order} S{order}")
    return heads, words[order - 1] if order <= len(words) else f"cumulant of order {order}"
