"""A machine as the text of a model file that reads back to the same machine."""

import json
import re
from collections.abc import Mapping

import sympy as sp
from sympy.printing.str import StrPrinter

from effluct.symbolic.markov.machine import Machine

FORMAT = 1


class ExpressionPrinter(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Abs(self, expr: sp.Expr) -> str:
        return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ')})"

    _print_Sign = _print_Max = _print_Min = _print_Abs


def expression_text(expr: sp.Expr) -> str:
    """An expression in the language of model files."""
    return str(ExpressionPrinter({"full_prec": True}).doprint(expr))


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entries(value)) + " }"
    text = value if isinstance(value, str) else expression_text(value)
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _entries(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None and value != {}
    ]


def _form(form: Mapping[str, sp.Expr]) -> sp.Expr:
    return sp.Add(*(factor * sp.Symbol(name) for name, factor in form.items()))


def model_text(machine: Machine) -> str:
    sections: list[tuple[str, Mapping[str, object]]] = [
        (f"format = {FORMAT}", {"name": machine.name}),
        ("[parameters]", machine.parameters),
        ("[states]", machine.states),
        ("[reservoirs]", {name: vars(r) for name, r in machine.reservoirs.items()}),
    ]
    for transition in machine.transitions:
        entries = dict(vars(transition))
        ends = {"from": entries.pop("source"), "to": entries.pop("target")}
        sections.append(("[[transitions]]", ends | entries))
    for stroke in machine.protocol:
        sections.append(("[[protocol]]", {"duration": stroke.duration, "set": stroke.controls}))
    if (efficiency := machine.efficiency) is not None:
        forms = {
            "input": _form(efficiency.input),
            "output": _form(efficiency.output),
            "reversible": efficiency.reversible,
        }
        sections.append(("[efficiency]", {"mode": efficiency.mode} if efficiency.mode else forms))
    return "\n\n".join("\n".join([head, *_entries(table)]) for head, table in sections) + "\n"
