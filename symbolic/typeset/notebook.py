"""Summaries as HTML for a notebook. Users' text stays text, for the browser and for MathJax."""

from collections.abc import Mapping, Sequence
from html import escape

SHOWN_ROWS = 40  # a longer table is cut short
_TABLE = 'style="margin-left: 0"'
_CELL = 'style="text-align: left; vertical-align: top; padding: 0.2em 0.8em"'


def summary(
    title: str,
    caption: str,
    tables: Mapping[str, Sequence[Sequence[str]]],
    notes: Sequence[str] = (),
) -> str:
    """`tables` holds the rows under each heading. Rows past `SHOWN_ROWS` become one ellipsis.

    A first row that begins with an empty cell names the columns.
    """
    parts = [f"<p>{f'<b>{escape(title)}</b><br>' * bool(title)}{escape(caption)}</p>"]
    for heading, rows in tables.items():
        shown = [*rows[:SHOWN_ROWS], *[["…"]] * (len(rows) > SHOWN_ROWS)]
        tags = ["td" if k or row[0] else "th" for k, row in enumerate(shown)]
        body = "".join(map(_row, tags, shown))
        parts.append(f"<p><b>{escape(heading)}</b></p><table {_TABLE}>\n{body}</table>")
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"
