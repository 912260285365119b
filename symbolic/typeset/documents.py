"""The sections of a derivation as plain text, as a LaTeX document, and for a notebook."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

import sympy as sp

from effluct.symbolic.errors import printable
from effluct.symbolic.language.printing import readable_text
from effluct.symbolic.typeset.latex import Typesetter, escaped
from effluct.symbolic.typeset.sheet import Equation, Section

_WIDTH = 100
_WRAPPER = textwrap.TextWrapper(
    _WIDTH - 2, "", "    ", break_long_words=False, break_on_hyphens=False
)
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=16mm]{geometry}
\usepackage{amsmath,graphicx}
\pagestyle{empty}
\setlength{\parindent}{0pt}
\setlength{\parskip}{2pt}
\setlength{\lineskip}{3pt}
\setlength{\lineskiplimit}{3pt}
\newsavebox{\piece}
% One unbreakable piece of a formula, scaled down if it is wider than the page.
\newcommand{\fit}[1]{\sbox{\piece}{$\displaystyle #1$}%
  \ifdim\wd\piece>.8\linewidth\resizebox{.8\linewidth}{!}{\usebox{\piece}}\else\usebox{\piece}\fi}
\newcommand{\brief}[1]{\fit{#1}\hskip 1.8em plus 1em\penalty0\ignorespaces}
\newcommand{\lengthy}[1]{\par\hangindent=2em$\displaystyle #1$\par}
\begin{document}
\small\raggedright
"""


def _runs(section: Section) -> Iterator[str | list[Equation]]:
    """Remarks, and the runs of equations between them."""
    for is_remark, lines in groupby(section.lines, lambda line: isinstance(line, str)):
        run = list(lines)
        yield " ".join(map(str, run)) if is_remark else run  # type: ignore[misc]


def _typesetter(sections: Sequence[Section]) -> Typesetter:
    equations = (line for s in sections for line in s.lines if not isinstance(line, str))
    return Typesetter(x.name for pair in equations for side in pair for x in side.free_symbols)


def _text_equation(left: sp.Expr, right: sp.Basic) -> str:
    head = f"{readable_text(left)} = "
    if not isinstance(right, sp.MatrixBase):
        return _WRAPPER.fill(head + readable_text(right))
    cells = [list(map(readable_text, row)) for row in right.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if sum(widths) + 2 * len(widths) + len(head) > _WIDTH:
        filled = sorted(right.todok().items())
        entries = ((sp.Symbol(f"{left}[{i + 1},{j + 1}]"), v) for (i, j), v in filled)
        return "\n".join(_text_equation(*entry) for entry in entries)
    if len(cells) == 2 and len(flat := head + str(cells).replace("'", "")) < _WIDTH - 2:
        return flat
    rows = ("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells)
    return head + f"\n{' ' * len(head)}".join(rows)


def as_text(title: str, sections: Sequence[Section]) -> str:
    lines = [printable(title)]
    for section in sections:
        lines += ["", section.title.upper()]
        for run in _runs(section):
            if isinstance(run, str):
                lines += textwrap.wrap(printable(run), _WIDTH)
                continue
            packed = [""]
            for text in (_text_equation(*equation) for equation in run):
                both = packed[-1] + text
                if packed[-1] and "\n" not in both and len(both) < _WIDTH - 6:
                    packed[-1] += ";   " + text
                else:
                    packed.append(text)
            lines += [textwrap.indent(text, "  ") for text in packed[1:]]
    return "\n".join(lines) + "\n"


def as_latex(title: str, sections: Sequence[Section]) -> str:
    printer = _typesetter(sections)
    lines = [_PREAMBLE, rf"{{\large\bfseries {escaped(title[:2000])}\par}}"]
    for section in sections:
        lines.append(
            rf"\par\medskip\pagebreak[2]{{\bfseries {escaped(section.title)}}}\par\nopagebreak"
        )
        for run in _runs(section):
            if isinstance(run, str):
                lines.append(rf"\par {escaped(run)}\par\nopagebreak")
                continue
            for left, right in run:
                head, whole = printer.doprint(left), printer.doprint(right)
                if len(whole) < 260 or isinstance(right, sp.MatrixBase):
                    lines.append(rf"\leavevmode\brief{{{head} = {whole}}}")
                else:
                    lines.append(rf"\lengthy{{\fit{{{head}}} = {printer.breakable(right)}}}")
    return "\n".join([*lines, r"\end{document}", ""])


def as_markdown(sections: Sequence[Section]) -> str:
    printer, blocks = _typesetter(sections), []
    for section in sections:
        blocks.append(f"**{section.title}**")
        for run in _runs(section):
            if isinstance(run, str):
                plain = (c if c.isalnum() or c in " ,.:;" else f"&#{ord(c)};" for c in run)
                blocks.append("".join(plain))
            else:
                rows = (" &= ".join(map(printer.doprint, equation)) for equation in run)
                lines = " \\\\\n".join(rows)
                blocks.append(f"$$\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n$$")
    return "\n\n".join(blocks) + "\n"
