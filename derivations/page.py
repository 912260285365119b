"""Collects a derivation's text, checks and figures, and writes them beside its script.

With --check nothing is written. A claim that fails ends the script with an error.
"""

import os
import sys
from pathlib import Path

import mpmath as mp
from matplotlib.figure import Figure


class Page:
    def __init__(self, script: str, title: str) -> None:
        self.path = Path(script).with_suffix(".md")
        self.writing = "--check" not in sys.argv
        self.blocks = [f"# {title}", f"Written by [{Path(script).name}]({Path(script).name})."]
        self.claims = 0

    def text(self, text: str) -> None:
        self.blocks.append(text)

    def claim(self, holds: object, statement: str) -> None:
        if not holds:
            sys.exit(f"{self.path.stem}: FAILED: {statement}")
        self.claims += 1
        self.text(f"- ✓ {statement}")

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        self.text(f"![{name}](figures/{name}.png)\n\n{caption}")
        if self.writing:
            target = self.path.parent / "figures" / f"{name}.png"
            target.parent.mkdir(exist_ok=True)
            figure.savefig(temporary := target.with_suffix(".tmp"), format="png", dpi=100)
            os.replace(temporary, target)

    def finish(self) -> None:
        if self.writing:
            temporary = self.path.with_suffix(".tmp")
            temporary.write_text("\n\n".join(self.blocks) + "\n", encoding="utf-8")
            os.replace(temporary, self.path)
        print(f"{self.path.stem}: {self.claims} claims hold")


def agree(a: mp.mpf, b: mp.mpf, digits: int) -> bool:
    return bool(abs(a - b) <= abs(b) * mp.mpf(10) ** -digits)
