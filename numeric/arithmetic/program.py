"""SymPy expressions lambdified once, for every number type, with their symbols as arguments."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from types import FunctionType
from typing import Any, overload

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.functions import NAMESPACE, ON_BALLS
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series
from effluct.symbolic.errors import InputError, quoted

Definitions = tuple[tuple[sp.Symbol, sp.Expr], ...]


class _Printer:
    """Prints no name of the user's and no fraction: both become arguments of the code."""

    def __init__(self) -> None:
        self.names: dict[sp.Expr, str] = {}
        self.constants: dict[sp.Expr, int] = {}

    def name(self, atom: sp.Expr) -> str:
        return self.names.setdefault(atom, f"x{len(self.names)}")

    def __call__(self, expr: sp.Expr) -> str:
        if expr.is_Symbol:
            return self.name(expr)
        if expr.is_Rational or expr is sp.pi:
            return f"constants[{self.constants.setdefault(expr, len(self.constants))}]"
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
        if exponent is sp.S.One:
            return self(base)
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
        self._positions = (
            [distinct[expr] for expr in outputs] if len(distinct) < len(outputs) else []
        )
        arguments = ["constants", *map(printer.name, inputs)]
        steps = [(printer.name(symbol), printer(expr)) for symbol, expr in definitions]
        self._function = sp.lambdify(
            arguments,
            sp.Symbol(f"[{', '.join(map(printer, distinct))}]"),
            modules=[NAMESPACE],
            printer=lambda code: code if isinstance(code, str) else code.name,
            cse=lambda results: ([(sp.Symbol(a), sp.Symbol(b)) for a, b in steps], results),
            use_imps=False,
            docstring_limit=0,
        )
        self._exact = printer.constants
        self._constants: dict[Arithmetic | int, list[Any]] = {}
        self._on_balls = FunctionType(self._function.__code__, ON_BALLS)

    def _spread(self, results: list[Any]) -> list[Any]:
        return [results[k] for k in self._positions] if self._positions else results

    def _balls(self) -> list[arb]:
        return [arb.pi() if c is sp.pi else arb(fmpq(c.p, c.q)) for c in self._exact]

    def _remember(self, key: Arithmetic | int, constants: list[Any]) -> list[Any]:
        self._constants = dict(list(self._constants.items())[-15:]) | {key: constants}
        return constants

    @overload
    def __call__(self, arithmetic: Arithmetic, *values: Numbers) -> list[Numbers]: ...
    @overload
    def __call__(self, arithmetic: Arithmetic, *values: Numbers | Series) -> list[Any]: ...
    def __call__(self, arithmetic: Arithmetic, *values: Numbers | Series) -> list[Any]:
        """The outputs. Each is an array with at least one axis; the arithmetic must be active."""
        constants = self._constants.get(arithmetic)
        if constants is None:
            block = arithmetic.convert(np.array(self._balls(), object))
            constants = self._remember(arithmetic, [block[k : k + 1] for k in range(len(block))])
        return self._spread(self._function(constants, *values))

    def of_balls(self, *values: arb) -> list[arb]:
        """The outputs for single balls, at flint's present precision."""
        if (constants := self._constants.get(ctx.prec)) is None:
            constants = self._remember(ctx.prec, self._balls())
        return self._spread(self._on_balls(constants, *values))

    def of_floats(self, library: Any) -> Callable[..., list[Any]]:
        """A function of plain floats that takes exp and its kin from `math` or from NumPy."""
        names = {name: getattr(library, name) for name in ("exp", "expm1", "log", "sqrt")}
        function = FunctionType(
            self._function.__code__, NAMESPACE | names | {"Abs": abs, "whole_power": pow}
        )
        bound = partial(function, list(map(float, self._exact)))
        return (lambda *values: self._spread(bound(*values))) if self._positions else bound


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
