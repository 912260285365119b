"""SymPy expressions lambdified once, for every number type, with their symbols as arguments."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq

from effluct.numeric.arithmetic.functions import NAMESPACE
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.symbolic.errors import InputError, quoted

Definitions = tuple[tuple[sp.Symbol, sp.Expr], ...]


class _Printer:
    """Prints no name of the user's and no fraction: both become arguments of the code."""

    def __init__(self) -> None:
        self.names: dict[sp.Expr, str] = {}
        self.constants: list[sp.Expr] = []

    def name(self, atom: sp.Expr) -> str:
        return self.names.setdefault(atom, f"x{len(self.names)}")

    def __call__(self, expr: sp.Expr) -> str:
        if expr.is_Symbol:
            return self.name(expr)
        if expr.is_Rational or expr is sp.pi:
            if expr not in self.constants:
                self.constants.append(expr)
            return f"constants[{self.constants.index(expr)}]"
        if expr is sp.E:
            return f"exp({self(sp.S.One)})"
        if expr.is_Add:
            return self.joined(expr.args, " + ", "add")
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Number and expr.exp < 0):
            return self.quotient(expr)
        if expr.is_Pow:
            return self.power(expr.base, expr.exp)
        function = type(expr).__name__
        if not isinstance(expr, sp.Function) or function not in NAMESPACE:
            raise InputError(f"cannot evaluate {quoted(expr)}: {function} is not supported")
        return f"{function}({', '.join(map(self, expr.args))})"

    def joined(self, operands: Sequence[Any], sign: str, function: str) -> str:
        texts = [item if isinstance(item, str) else self(item) for item in operands]
        if len(texts) > 20:  # Python's compiler recurses once per operator
            return f"fold({function}, [{', '.join(texts)}])"
        return f"({sign.join(texts)})"

    def quotient(self, expr: sp.Expr) -> str:
        above, below = [], []
        for factor in sp.Mul.make_args(expr):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self.power(factor.base, -factor.exp))
            elif factor is not sp.S.NegativeOne:
                above.append(factor)
        text = self.joined(above or [sp.S.One], "*", "mul")
        if below:
            text = f"({text}/{self.joined(below, '*', 'mul')})"
        return f"(-{text})" if sp.S.NegativeOne in sp.Mul.make_args(expr) else text

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent.is_Integer and 0 < exponent < 2**20:
            return f"whole_power({self(base)}, {int(exponent)})"
        if exponent is sp.S.Half:
            return f"sqrt({self(base)})"
        return f"power({self(base)}, {self(exponent)})"


class Program:
    """`outputs` as functions of `inputs`, after the named intermediate `definitions`."""

    def __init__(
        self, inputs: Sequence[sp.Symbol], outputs: Sequence[sp.Expr], definitions: Definitions
    ) -> None:
        printer = _Printer()
        distinct = {expr: k for k, expr in enumerate(dict.fromkeys(outputs))}
        self._positions = [distinct[expr] for expr in outputs]
        arguments = ["constants", *map(printer.name, inputs)]
        steps = [(printer.name(symbol), printer(expr)) for symbol, expr in definitions]
        self._function = sp.lambdify(
            arguments,
            [sp.Symbol(printer(expr)) for expr in distinct],
            modules=[NAMESPACE],
            printer=lambda code: code if isinstance(code, str) else code.name,
            cse=lambda results: ([(sp.Symbol(a), sp.Symbol(b)) for a, b in steps], results),
            use_imps=False,
            docstring_limit=0,
        )
        self._exact = printer.constants
        self._constants: dict[Arithmetic, list[Array]] = {}

    def __call__(self, arithmetic: Arithmetic, *values: Array) -> list[Array]:
        """The outputs. Each is an array with at least one axis; the arithmetic must be active."""
        constants = self._constants.get(arithmetic)
        if constants is None:
            balls = (arb.pi() if c is sp.pi else arb(fmpq(c.p, c.q)) for c in self._exact)
            constants = [arithmetic.convert(np.array([ball])) for ball in balls]
            self._constants = dict(list(self._constants.items())[-15:]) | {arithmetic: constants}
        results = self._function(constants, *values)
        return [results[k] for k in self._positions]


def shared(inputs: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> Program:
    """A program that computes each repeated part of some large expressions once."""
    definitions, results = sp.cse(list(outputs), order="none")
    return Program(inputs, results, tuple(definitions))


@lru_cache(maxsize=1024)
def compiled(
    inputs: tuple[sp.Symbol, ...], outputs: tuple[sp.Expr, ...], definitions: Definitions = ()
) -> Program:
    """Programs are shared, so that new parameter values need no new compilation."""
    return Program(inputs, outputs, definitions)
