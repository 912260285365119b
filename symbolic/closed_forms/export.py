"""The formulas as a Python module that needs only mpmath.

No text of the user's becomes code: names appear only as quoted, escaped keys of a dictionary.
"""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.language.definitions import needed, symbols_of
from effluct.symbolic.language.printing import ExpressionPrinter
from effluct.symbolic.model.base import derived_parameters, free_parameters
from effluct.symbolic.model.parts import TIME

Meshes = Mapping[int, Sequence[tuple[int, int]]]  # for each smooth stroke, panels that resolve it

_FINE_LEVEL = 7  # a mesh this deep holds a pulse or a kink, which other parameters may move
_HEAD = '''"""The cumulant generating function of a machine, from effluct. Needs only mpmath.

Results have mpmath's current precision. A parameter may be a number, or a string such as "0.3" or
"1/3"; a float counts as the decimal that it prints as.
"""

from mpmath import cos, cosh, eig, exp, expm, eye, log, matrix, mnorm, mp, mpf, pi
from mpmath import sign, sin, sinh, sqrt, tanh


def _number(value):
    if hasattr(value, "_mpf_"):
        return mpf(value)
    above, _, below = str(value).partition("/")
    return mpf(above) / mpf(below or 1)


def _settled(compute):
    """Add guard digits until two results agree, since terms cancel close to equilibrium."""
    wanted, guard, before = mp.dps, 10, None
    while True:
        with mp.workdps(wanted + guard):
            now = compute()
            tolerance = mpf(10) ** -(wanted + 2)
            same = [before and a and abs(before[k] / a - 1) <= tolerance for k, a in enumerate(now)]
        if all(same):
            return [+a for a in now]
        if guard >= _MOST_GUARD_DIGITS:
            noise = mpf(10) ** -(wanted + guard // 2)
            if any(not ok and abs(a) > noise for ok, a in zip(same, now)):
                raise ArithmeticError("the result does not settle as the precision is raised")
            return [+a if ok else mpf(0) for ok, a in zip(same, now)]
        before, guard = now, 2 * guard


def _continued(formula, *fields, given):
    """A stroke whose couplings are all zero gives 0/0; then take the limit."""
    p = _parameters(given)
    try:
        return formula(*fields, p)
    except ZeroDivisionError:
        tiny = mpf(10) ** (-mp.dps // 2)
        return formula(*fields, {name: value or tiny for name, value in p.items()})


def cgf(gamma1, gamma2, /, **parameters):
    """lim ln <exp(gamma1 Sigma1 + gamma2 Sigma2)> / t."""
    fields = (gamma1, gamma2)
    return _settled(lambda: [_continued(_cgf, *map(_number, fields), given=parameters)])[0]
'''
_CUMULANTS = '''

def means(**parameters):
    """The two means per unit time."""
    return _settled(lambda: _continued(_means, given=parameters))


def covariance(**parameters):
    """The 2 x 2 covariance per unit time."""
    c11, c12, c22 = _settled(lambda: _continued(_covariance, given=parameters))
    return matrix([[c11, c12], [c12, c22]])
'''
_PERRON = """

def _largest_eigenvalue(m):
    return m[0, 0] if m.rows == 1 else max(value.real for value in eig(m, right=False))
"""
_ORDERED = '''

def _ordered_exponential(generator, start, length, mesh):
    """Each (k, level) of the mesh is the part [k, k + 1]/2**level of the stroke."""
    product = 1
    for k, level in mesh:
        part = length / 2**level
        product = _part(generator, start + k * part, part, max(1, 3 * len(mesh) // 8)) * product
    return product


def _part(generator, start, length, share):
    """The modified midpoint rule with Richardson extrapolation, refined with the precision."""
    panels = 1 + mp.dps // (3 * share) + int(length * mnorm(generator(start + length / 3), 1))
    product = eye(generator(start + length / 3).rows)
    for panel in range(panels):
        t, table = start + length * panel / panels, []
        first = generator(t) * product
        for level in range(1, mp.dps // 4 + 3):
            h = length / panels / (2 * level)
            before, now = product, product + h * first
            for k in range(1, 2 * level):
                before, now = now, before + 2 * h * (generator(t + k * h) * now)
            row = [now]
            for k, coarse in enumerate(table, 1):
                row.append(row[-1] + (row[-1] - coarse) / ((mpf(level) / (level - k)) ** 2 - 1))
            table = row
        product = table[-1]
    return product
'''


class _Printer(ExpressionPrinter):
    """Variables are written as the sheet names them only if no text of the user's is in them."""

    def __init__(self, variables: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self.variables = variables

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self.variables.get(symbol, f"p[{symbol.name!a}]")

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


class _Writer:
    def __init__(self, formulas: Formulas, meshes: Meshes) -> None:
        machine, self.formulas, self.meshes = formulas.machine, formulas, meshes
        derived = derived_parameters(machine)
        self.definitions = {s: v for s, v in formulas.sheet.definitions.items() if s not in derived}
        controls = {c for stage in formulas.stages.all for c in stage.controls.values()}
        variables = {symbol: symbol.name for symbol in self.definitions if symbol not in controls}
        variables |= dict(zip(formulas.gamma, ("gamma1", "gamma2"), strict=True))
        if not machine.is_steady:
            variables[TIME] = "t"
        self.code = _Printer(variables).doprint

    def assignments(self, results: Iterable[sp.Basic], indent: int = 1) -> list[str]:
        """The definitions that the results need, in order."""
        steps = needed(results, self.definitions).items()
        return [f"{'    ' * indent}{self.assignment(symbol, value)}" for symbol, value in steps]

    def assignment(self, symbol: sp.Symbol, value: sp.Expr) -> str:
        return f"{self.code(symbol)} = {f'mpf({value})' if value.is_Integer else self.code(value)}"

    def function(self, signature: str, results: list[sp.Expr]) -> list[str]:
        values = ", ".join("mpf(0) + " * bool(r.is_number) + self.code(r) for r in results)
        returned = values if len(results) == 1 else f"[{values}]"
        return ["", "", f"def {signature}:", *self.assignments(results), f"    return {returned}"]

    def parameters(self) -> list[str]:
        machine = self.formulas.machine
        derived = derived_parameters(machine)
        free = free_parameters(machine)
        spellings = {unicodedata.normalize("NFKC", name): name for name in machine.parameters}
        keywords = {k: name for k, name in spellings.items() if k not in machine.parameters}
        lines = [
            *("", "", "def _parameters(given):"),
            *[f"    given = {{{keywords!a}.get(n, n): v for n, v in given.items()}}"]
            * bool(keywords),
            "    for name in given:",
            "        if name not in PARAMETERS:",
            '            raise TypeError(f"unknown parameter {name!r}; there are {PARAMETERS}")',
            *self._fixed(),
            "    p = {name: _number(value) for name, value in given.items()}",
        ]
        for symbol, value in (free | derived).items():
            lines += [f"    if {symbol.name!a} not in p:", 8 * " " + self.assignment(symbol, value)]
        return [*lines, "    return p"]

    def _fixed(self) -> list[str]:
        """Refuses new values for what shapes a pulse or a kink, since the mesh would miss it."""
        machine, shapes = self.formulas.machine, []
        for k, panels in self.meshes.items():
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

    def numerical_cgf(self) -> list[str]:
        formulas = self.formulas
        lines = [_PERRON.rstrip(), "", "", "def _cgf(gamma1, gamma2, p):"]
        if formulas.machine.is_steady:
            (matrix,) = formulas.generators
            result = f"    return _largest_eigenvalue({self.code(matrix)})"
            return [*lines, *self.assignments([matrix]), result]
        lines += self.assignments([formulas.stages.period, *formulas.quenches])
        lines.append(f"    Q, start = eye({len(formulas.machine.states)}), 0")
        for stage, matrix, quench in zip(
            formulas.stages.all, formulas.generators, formulas.quenches, strict=True
        ):
            length = self.code(stage.duration)
            mesh = list(self.meshes.get(int(str(stage.label)) - 1, [(0, 0)]))
            step = f"_ordered_exponential(generator, start, {length}, {mesh})"
            if stage.constant:
                step = f"expm(generator(0) * {length})"
            lines += ["", "    def generator(t):", *self.assignments([matrix], 2)]
            lines += [f"        return {self.code(matrix)}", ""]
            lines.append(f"    Q, start = {self.code(quench)} * {step} * Q, start + {length}")
        return [*lines, "    return log(_largest_eigenvalue(Q)) / start"]


def python_module(formulas: Formulas, meshes: Meshes) -> str:
    writer, machine = _Writer(formulas, meshes), formulas.machine
    smooth = formulas.cgf is None and not all(stage.constant for stage in formulas.stages.all)
    constants = [
        f"NAME = {machine.name!a}",
        f"PARAMETERS = {tuple(machine.parameters)!a}",
        f"_MOST_GUARD_DIGITS = {40 if smooth else 1280}  # beyond half of these, a result counts "
        "as zero",
    ]
    # A parameter could be called gamma1; then the fields can be passed by position only.
    head = _HEAD if {"gamma1", "gamma2"} & set(machine.parameters) else _HEAD.replace(" /, ", " ")
    first = "\n\n\ndef _number"
    lines = [head.replace(first, "\n\n" + "\n".join(constants) + first, 1).rstrip()]
    if formulas.means is not None:
        lines.append(_CUMULANTS.rstrip())
    lines += writer.parameters()
    if formulas.cgf is not None:
        lines += writer.function("_cgf(gamma1, gamma2, p)", [formulas.cgf])
    else:
        lines += writer.numerical_cgf() + [_ORDERED.rstrip()] * smooth
    if formulas.means is not None and formulas.covariance is not None:
        lines += writer.function("_means(p)", list(formulas.means))
        lines += writer.function("_covariance(p)", [formulas.covariance[k] for k in (0, 1, 3)])
    return "\n".join(lines) + "\n"
