"""The sections of a derivation as plain text, as a LaTeX document, and for a notebook."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby, starmap, zip_longest
from typing import Any

import sympy as sp

from effluct.symbolic.errors import printable
from effluct.symbolic.language.definitions import symbols_of
from effluct.symbolic.language.printing import readable_text
from effluct.symbolic.typeset.latex import Typesetter, escaped
from effluct.symbolic.typeset.sheet import Label, Row, Section

_WIDTH = 100
_WORDS = 28  # the width of the column of words
_ROW_LENGTH = 6  # equations; LaTeX cannot break the page within a row
_ONE_LINE = 76  # characters that LaTeX shows
_UNSEEN = r"(?<=\\)(?!cosh)[a-zA-Z]+|[{}_^ ]|\\left|\\right"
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
\newsavebox{\piece}\newsavebox{\whole}
\newcommand{\widest}{.8\linewidth}
% One unbreakable piece of a formula, scaled down if it is wider than the page.
\newcommand{\fit}[1]{\sbox{\piece}{$\displaystyle #1$}%
  \ifdim\wd\piece>\widest\resizebox{\widest}{!}{\usebox{\piece}}\else\usebox{\piece}\fi}
\newcommand{\brief}[1]{\fit{#1}\hskip 1.8em plus 1em\penalty0\ignorespaces}
\newcommand{\lengthy}[1]{\par\hangindent=2em$\displaystyle #1$\par}
% Words, and the equations that they describe; then the same for half a line.
\newcommand{\cell}[3]{\mbox{\parbox[t]{.19\textwidth}{\raggedright #2\strut}%
  \hspace{.01\textwidth}\parbox[t]{#1\textwidth}{\renewcommand{\widest}{.88\linewidth}%
  \raggedright\lineskip=4pt\lineskiplimit=4pt #3}}\penalty0\ignorespaces}
\newcommand{\row}[2]{\par\cell{.79}{#1}{\normalsize #2}\par\smallskip}
\newcommand{\entry}[2]{\cell{.79}{\footnotesize #1}{#2}}
\newcommand{\short}[2]{\sbox{\whole}{#2\unpenalty\unskip}%
  \ifdim\wd\whole<.285\textwidth\cell{.295}{\footnotesize #1}{\usebox{\whole}}%
  \else\entry{#1}{#2}\fi}
\begin{document}
\small\raggedright
"""


def _runs(section: Section) -> Iterator[tuple[type, list[Any]]]:
    """The runs of remarks, of rows and of bare equations, each with its type."""
    return ((kind, list(run)) for kind, run in groupby(section.lines, type))


def _typesetter(sections: Sequence[Section]) -> Typesetter:
    lines = (line for s in sections for line in s.lines if not isinstance(line, str))
    pairs = (pair for x in lines for pair in (x.equations if isinstance(x, Row) else [x]))
    sides = (side for pair in pairs for side in pair)
    parts = (x for side in sides for x in (side.parts if isinstance(side, Label) else [side]))
    return Typesetter(symbol.name for symbol in symbols_of(parts))


def _text(side: sp.Basic | Label) -> str:
    if isinstance(side, Label):
        return side.text % tuple(map(readable_text, side.parts))
    return readable_text(side)


def _latex(printer: Typesetter, side: sp.Basic | Label) -> str:
    if isinstance(side, Label):
        return side.latex % tuple(map(printer.doprint, side.parts))
    return str(printer.doprint(side))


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


def _packed(equations: Iterable[str], width: int) -> list[str]:
    """Short equations share a line."""
    packed = [""]
    for text in equations:
        both = packed[-1] + text
        if packed[-1] and "\n" not in both and len(both) < width - 4:
            packed[-1] += ";   " + text
        else:
            packed.append(text)
    return "\n".join(packed[1:]).split("\n")


def _broken(text: str, width: int) -> str:
    """On several lines, broken before the signs that lie within the fewest brackets."""
    lines = []
    while len(text) > width:
        depths = list(accumulate((c == "(") - (c == ")") for c in text[:width]))
        signs = [
            m.start() for m in re.finditer(r" [-+] |(?<=\))[*/]|[*/](?=\()", text[: width + 2])
        ]
        if not (signs := [k for k in signs if width // 4 < k < width]):
            break
        cut = min(
            reversed(signs), key=lambda k: depths[k - 1] + {"*": 1.5, "/": 0.5}.get(text[k], 0)
        )
        lines.append(text[:cut])
        text = "    " + text[cut:].lstrip()
    return "\n".join([*lines, text])


def _text_row(row: Row) -> list[str]:
    width = _WIDTH - _WORDS - 4
    equations = (_broken(" = ".join(map(_text, pair)), width) for pair in row.equations)
    words = textwrap.wrap(printable(row.words), _WORDS, subsequent_indent=" ")
    pairs = zip_longest(words, _packed(equations, width), fillvalue="")
    return [f"{left:{_WORDS}}  {right}".rstrip() for left, right in pairs]


def as_text(title: str, sections: Sequence[Section]) -> str:
    lines = [printable(title)]
    for section in sections:
        lines += ["", section.title.upper()]
        for kind, run in _runs(section):
            if kind is str:
                lines += textwrap.wrap(printable(" ".join(run)), _WIDTH)
            elif kind is Row:
                lines += ["  " + text for row in run for text in _text_row(row)]
            else:
                lines += ["  " + text for text in _packed(starmap(_text_equation, run), _WIDTH - 2)]
    return "\n".join(lines) + "\n"


def _latex_equation(printer: Typesetter, left: sp.Expr | Label, right: sp.Basic | Label) -> str:
    head, whole = _latex(printer, left), _latex(printer, right)
    if isinstance(right, sp.MatrixBase | Label) or len(re.sub(_UNSEEN, "", whole)) < _ONE_LINE:
        return rf"\leavevmode\brief{{{head} = {whole}}}"
    return rf"\lengthy{{\fit{{{head}}} = {printer.breakable(right)}}}"


def _latex_row(printer: Typesetter, row: Row) -> Iterator[str]:
    for k in range(0, len(row.equations), _ROW_LENGTH):
        equations = (_latex_equation(printer, *pair) for pair in row.equations[k : k + _ROW_LENGTH])
        body = "\n".join(equations)
        macro = "row" if not row.is_legend else "entry" if r"\lengthy" in body else "short"
        yield rf"\{macro}{{{'' if k else escaped(row.words)}}}{{{body}}}%"


def as_latex(title: str, sections: Sequence[Section]) -> str:
    printer = _typesetter(sections)
    lines = [_PREAMBLE, rf"{{\large\bfseries {escaped(title[:2000])}\par}}"]
    for section in sections:
        skip = "big" if any(isinstance(line, Row) for line in section.lines) else "med"
        heading = escaped(section.title)
        lines.append(rf"\par\{skip}skip\pagebreak[2]{{\bfseries {heading}}}\par\nopagebreak")
        for kind, run in _runs(section):
            if kind is str:
                lines.append(rf"\par {escaped(' '.join(run))}\par\nopagebreak")
            elif kind is Row:
                lines += [text for row in run for text in _latex_row(printer, row)]
            else:
                lines += [_latex_equation(printer, *equation) for equation in run]
    return "\n".join([*lines, r"\end{document}", ""])


def _markdown_row(printer: Typesetter, row: Row) -> Iterator[str]:
    words = re.sub(r"[^\w,'=/+()−→-]|_", " ", row.words)  # MathJax has no escapes within text
    for k, (left, right) in enumerate(row.equations):
        described = "" if k else rf"\text{{{words}}}"
        yield f"&{described} & {_latex(printer, left)} &= {_latex(printer, right)}"


def as_markdown(sections: Sequence[Section]) -> str:
    printer, blocks = _typesetter(sections), []
    for section in sections:
        blocks.append(f"**{section.title}**")
        for kind, run in _runs(section):
            if kind is str:
                text = " ".join(run)
                blocks.append(
                    "".join(c if c.isalnum() or c in " ,.:;" else f"&#{ord(c)};" for c in text)
                )
                continue
            if kind is Row:
                rows = [text for row in run for text in _markdown_row(printer, row)]
            else:
                rows = [" &= ".join(map(printer.doprint, equation)) for equation in run]
            lines = " \\\\\n".join(rows)
            blocks.append(f"$$\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n$$")
    return "\n\n".join(blocks) + "\n"


def explained(expr: sp.Basic, legend: Sequence[Row]) -> str:
    """A formula as plain text, and what its symbols mean."""
    cells = list(expr) if isinstance(expr, sp.MatrixBase) else [expr]
    lines = [_broken(readable_text(cell), _WIDTH) for cell in cells] + ["where"] * bool(legend)
    return "\n".join(lines + ["  " + text for row in legend for text in _text_row(row)])
