"""Formulas as a Python module that needs only mpmath.

No text of the user's becomes code: their names appear only as quoted, escaped keys of a dictionary.
A variable's name is a plain word, which may have an index from the model, as f_h has.
"""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence

import mpmath
import sympy as sp

from effluct.symbolic.closed import export_parts
from effluct.symbolic.closed.named import NumberTable, as_named_number, named_numbers
from effluct.symbolic.language.definitions import needed, symbols_of
from effluct.symbolic.language.printing import ExpressionPrinter
from effluct.symbolic.model.base import Model, derived_parameters, free_parameters
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.rewrite.glossary import Glossary

Panels = Sequence[tuple[int, int]]  # that resolve a smooth stroke

_FINE_LEVEL = 7  # a mesh this deep holds a pulse or a kink, which other parameters may move
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_RESERVED = {"p", "t", "x", "eta", "gamma1", "gamma2", "Q", "start", "mp", *keyword.kwlist}
_RESERVED |= {
    *dir(builtins),
    *(n for n in re.findall(r"\w+", export_parts.HEAD) if hasattr(mpmath, n)),
}
# For each function that a module can have: the names of its arguments, and what it gives.
_FIELDS = ("gamma1", "gamma2")
_FUNCTIONS = {
    "cgf": (_FIELDS, "lim ln <exp(gamma1 Sigma1 + gamma2 Sigma2)> / t."),
    "means": ((), "The two means per unit time."),
    "covariance": ((), "The 2 x 2 covariance per unit time."),
    "propagator": ((*_FIELDS, "t"), "Q over one period, or over the time t if steady."),
    "trace": ((*_FIELDS, "t"), "The trace of Q."),
    "determinant": ((*_FIELDS, "t"), "The determinant of Q."),
    "polynomial": (("x", *_FIELDS), "det(x - L) if steady, or det(x - Q) for a cycle."),
    "cut_offs": (_FIELDS, "The precisions of the first and of the last point of a record."),
    "J_rev": ((), "J(1), at the reversible efficiency."),
    "J_inf": ((), "The plateau of J."),
    "I_origin": ((), "I(0, 0), the maximum of J."),
    "onsager": ((), "The Onsager matrix."),
    "coupling": ((), "The degree of coupling."),
    "J": (("eta",), "The Gaussian rate function."),
    "J_correction": (("eta",), "The next order in the forces, to be added to J."),
    "eta_macro": ((), "The most likely efficiency."),
    "eta_star": ((), "The least likely efficiency."),
    "eta_star_correction": ((), "The next order in the forces, to be added to eta_star."),
}


class _CodePrinter(ExpressionPrinter):
    def __init__(self, variables: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self.variables = variables

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self.variables.get(symbol, f"p[{symbol.name!a}]")

    def _print_AppliedUndef(self, call: sp.Expr) -> str:
        number = as_named_number(call)
        assert number is not None
        return f"{number.table.name}[{', '.join(map(str, number.cell))}]"

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "mp.j"

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p)

    def _print_Rational(self, number: sp.Rational) -> str:
        return f"mpf({number.p})/{number.q}"

    def _print_Mul(self, expr: sp.Expr) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient.q != 1 and not rest.free_symbols:
            return f"{self._print(coefficient)}*({self._print(rest)})"
        return str(super()._print_Mul(expr))

    def _print_Pow(self, expr: sp.Expr, rational: bool = False) -> str:
        if expr.base.is_Rational:
            return f"(mpf(0) + {self._print(expr.base)})**({self._print(expr.exp)})"
        return str(super()._print_Pow(expr))

    def _print_MatrixBase(self, expr: sp.Matrix) -> str:
        rows = ("[" + ", ".join(map(self._print, row)) + "]" for row in expr.tolist())
        return f"matrix([{', '.join(rows)}])"


class PythonModule:
    """Functions are added one by one, for formulas over the `names`.

    `mesh` gives the panels of a stroke, or None unless it is smooth. Only the `variable` parameters
    can be given new values, which by default are all. Formulas that hold measured numbers have only
    so many `digits`.
    """

    def __init__(
        self,
        machine: Model,
        names: Glossary,
        mesh: Callable[[int], Panels | None],
        variable: Iterable[str] | None = None,
        digits: int | None = None,
    ) -> None:
        self._digits = digits
        self._machine, self._names, self._mesh = machine, names, mesh
        self._variable = tuple(machine.parameters if variable is None else variable)
        self._meshes: dict[int, Panels] = {}  # those that are in use
        self._public: list[str] = []
        self._private: list[str] = []
        self._integrates = False
        self._tables: set[NumberTable] = set()

    def add(
        self,
        name: str,
        arguments: Sequence[sp.Symbol],
        value: sp.Basic | None,
        finite_if: str | None = None,
    ) -> None:
        """Nothing is added for what has no closed form.

        `finite_if` is the source of a test `_is_finite`, without which the value is infinite.
        """
        if value is None or not self._is_explicit(value, arguments):
            return
        words = _FUNCTIONS[name][0][: len(arguments)]
        self._define(f"_{name}", dict(zip(arguments, words, strict=True)), value)
        formula = f"_{name}"
        if finite_if is not None:
            self._private.append(finite_if)
            formula = f"lambda *at: _{name}(*at) if _is_finite(*at) else [mp.inf]"
        self._publish(name, words, formula, value)

    def add_generators(self, generators: sp.Tuple | None, gamma: Sequence[sp.Symbol]) -> None:
        if generators is None:
            return
        arguments = dict(zip((*gamma, TIME), (*_FIELDS, "t"), strict=True))
        for k, matrix in enumerate(generators):
            self._define(f"_generator_{k}", arguments, matrix)
        each = ", ".join(f"_generator_{k}" for k in range(len(generators)))
        self._public.append(
            f"def generator({self._signature([*_FIELDS, 'stroke=0', 't=0'])}):\n"
            '    """The dressed generator of a stroke, counted from 0, at the time t."""\n'
            f"    return _square(_values([{each}][stroke], (gamma1, gamma2, t), parameters))"
        )

    def add_largest_eigenvalue(self, quenches: sp.Tuple | None, gamma: Sequence[sp.Symbol]) -> None:
        """φ in numbers, from the generators."""
        self._private.append(export_parts.PERRON)
        lines = ["def _cgf(gamma1, gamma2, p):"]
        if self._machine.is_steady:
            lines.append("    return [_largest_eigenvalue(_generator_0(gamma1, gamma2, 0, p))]")
        else:
            code = self._printer(dict(zip(gamma, _FIELDS, strict=True)))
            lines += self._assignments([quenches or sp.Tuple()], code)
            lines.append("    Q, start = 1, 0")
            for k, stroke in enumerate(self._machine.protocol):
                length = f"({code(stroke.duration)})"
                step = f"{code(quenches[k])} * " if quenches else ""
                step += self.propagator(
                    k, f"_generator_{k}(gamma1, gamma2, %s, p)", "start", length
                )
                lines.append(f"    Q, start = {step} * Q, start + {length}")
            lines.append("    return [log(_largest_eigenvalue(Q)) / start]")
        self._private.append("\n".join(lines))
        self._publish("cgf", _FIELDS, "_cgf", sp.S.Zero)

    # For the functions that a kind writes itself, in which p holds the parameters

    def code(self, expr: sp.Basic, gamma: Sequence[sp.Symbol] = ()) -> str:
        """An expression in the parameters, the time t and any counting fields, without names."""
        return self._printer({TIME: "t", **dict(zip(gamma, _FIELDS, strict=False))})(expr)

    def propagator(self, stroke: int, generator: str, start: str, length: str) -> str:
        """The code for the propagator of a stroke, from that for its generator at the time %s."""
        if self._machine.protocol[stroke].is_constant:
            return f"expm({generator % 0} * {length})"
        self._meshes[stroke], self._integrates = self._mesh(stroke) or [(0, 0)], True
        mesh = list(self._meshes[stroke])
        return f"_ordered_exponential(lambda t: {generator % 't'}, {start}, {length}, {mesh})"

    def add_private(self, source: str) -> None:
        self._private += [source] * (source not in self._private)

    def add_table(self, table: NumberTable, body: Sequence[str]) -> None:
        """The lines of a function that computes some named numbers. Formulas need it first."""
        self._tables.add(table)
        self.add_private("\n    ".join([f"def _{table.name}(p):", *body]))

    def add_computed_cgf(self, body: Sequence[str]) -> None:
        """φ from the lines of a function that returns it in a list."""
        self.add_private("\n    ".join(["def _cgf(gamma1, gamma2, p):", *body]))
        self._publish("cgf", _FIELDS, "_cgf", sp.S.Zero)

    def text(self) -> str:
        constants = (
            f"NAME = {self._machine.name!a}\n"
            f"PARAMETERS = {self._variable!a}\n"
            f"_MOST_GUARD_DIGITS = {40 if self._integrates else 1280}  # beyond half of these, a "
            "result counts as zero"
        )
        parts = [f"{export_parts.HEAD}\n{constants}", *self._public, export_parts.EVALUATION]
        parts += [self._parameters(), *self._private, *[export_parts.ORDERED] * self._integrates]
        return "\n\n\n".join(part.strip() for part in parts) + "\n"

    # Single functions

    def _is_explicit(self, value: sp.Basic, arguments: Sequence[sp.Symbol]) -> bool:
        """Whether it can be computed from its arguments and the parameters alone."""
        steps = needed([value], self._names.definitions)
        whole = sp.Tuple(value, *steps.values())
        left = whole.free_symbols - {*steps, *arguments}
        if any(number.table not in self._tables for number in named_numbers(whole).values()):
            return False
        return not whole.has(sp.Integral) and all(s.name in self._machine.parameters for s in left)

    def _signature(self, words: Sequence[str]) -> str:
        """An argument that has the name of a parameter can be passed by position only."""
        clash = any(word.partition("=")[0] in self._machine.parameters for word in words)
        return ", ".join([*words, *"/" * clash, "**parameters"])

    def _publish(self, name: str, words: Sequence[str], formula: str, like: sp.Basic) -> None:
        values = f"_values({formula}, [{', '.join(words)}], parameters)"
        if self._digits:
            values = f"[mpf(mp.nstr(x, {self._digits})) for x in {values}]"
        if isinstance(like, sp.MatrixBase):
            values = f"_square({values})" if like.cols > 1 else values
        elif not isinstance(like, sp.Tuple):
            values += "[0]"
        limit = f" It is known to {self._digits} digits only." * bool(self._digits)
        self._public.append(
            f"def {name}({self._signature(words)}):\n"
            f'    """{_FUNCTIONS[name][1]}{limit}"""\n    return {values}'
        )

    def _define(self, name: str, arguments: Mapping[sp.Symbol, str], value: sp.Basic) -> None:
        """A function that returns a square matrix as such, and anything else as a list."""
        code = self._printer(arguments)
        if isinstance(value, sp.MatrixBase) and (value.cols > 1 or TIME in arguments):
            result = code(value)
        else:
            entries = list(value) if isinstance(value, sp.MatrixBase | sp.Tuple) else [value]
            texts = ("mpf(0) + " * bool(entry.is_number) + code(entry) for entry in entries)
            result = f"[{', '.join(texts)}]"
        lines = [f"def {name}({', '.join([*arguments.values(), 'p'])}):"]
        provisos = self._names.provisos_of([value])
        lines += self._assignments([proviso.test for proviso in provisos], code)
        for test, text in dict.fromkeys((proviso.test, proviso.text) for proviso in provisos):
            refusal = f"the formula assumes that {text}; set the values, and export it again"
            lines += [f"    if not {code(test)} > 0:", f"        raise ValueError({refusal!a})"]
        lines += [line for line in self._assignments([value], code) if line not in lines]
        self._private.append("\n".join([*lines, f"    return {result}"]))

    def _printer(self, arguments: Mapping[sp.Symbol, str]) -> Callable[[sp.Basic], str]:
        machine = self._machine
        theirs = [*machine.controls, *machine.reservoirs, *machine.currents]
        named = (
            s
            for s in self._names.definitions
            if s.name not in machine.parameters and not any(name in s.name for name in theirs)
        )
        plain = {s: s.name for s in named if _WORD.fullmatch(s.name) and s.name not in _RESERVED}
        return _CodePrinter(plain | dict(arguments)).doprint  # type: ignore[no-any-return]

    def _assignments(
        self, results: Iterable[sp.Basic], code: Callable[[sp.Basic], str]
    ) -> list[str]:
        """The definitions that the results need, in order."""
        steps = needed(results, self._names.definitions).items()
        numbers = named_numbers(x for _, x in steps).values() if self._tables else ()
        tables = [f"    {n} = _{n}(p)" for n in dict.fromkeys(x.table.name for x in numbers)]
        own = (f"    {_assigned(s, x, code)}" for s, x in steps if s not in self._names.derived)
        return [*tables, *own]

    # The parameters

    def _parameters(self) -> str:
        machine, code = self._machine, self._printer({})
        spellings = {unicodedata.normalize("NFKC", name): name for name in machine.parameters}
        keywords = {k: name for k, name in spellings.items() if k not in machine.parameters}
        lines = [
            "def _parameters(given):",
            *[f"    given = {{{keywords!a}.get(n, n): v for n, v in given.items()}}"]
            * bool(keywords),
            "    for name in given:",
            "        if name not in PARAMETERS:",
            '            raise TypeError(f"unknown parameter {name!r}; there are {PARAMETERS}")',
            *self._fixed(),
            "    p = {name: _number(value) for name, value in given.items()}",
        ]
        for symbol, value in (free_parameters(machine) | derived_parameters(machine)).items():
            lines += [f"    if {symbol.name!a} not in p:", 8 * " " + _assigned(symbol, value, code)]
        return "\n".join([*lines, "    return p"])

    def _fixed(self) -> list[str]:
        """Refuses new values for what shapes a pulse or a kink, since the mesh would miss it."""
        machine, shapes = self._machine, []
        for k, panels in self._meshes.items():
            if max(level for _, level in panels) >= _FINE_LEVEL:
                shapes += [s.duration for s in machine.protocol[: k + 1]]
                controls = sp.Tuple(*machine.protocol[k].controls.values())
                shapes += [part for part in controls.atoms(sp.Function, sp.Pow) if part.has(TIME)]
        shapes += needed(shapes, derived_parameters(machine)).values()
        if not (fixed := symbols_of(shapes) - {TIME}):
            return []
        return [
            f"        if name in {tuple(sorted(symbol.name for symbol in fixed))!a}:",
            '            raise ValueError(f"{name!r} shapes a pulse or kink; set it and export")',
        ]


def _assigned(symbol: sp.Symbol, value: sp.Expr, code: Callable[[sp.Basic], str]) -> str:
    return f"{code(symbol)} = {f'mpf({value})' if value.is_Integer else code(value)}"
