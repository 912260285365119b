"""What a figure costs, beside the report on the same machine."""

import warnings
from functools import partial

from click.testing import CliRunner
from matplotlib.figure import Figure
from timing import heading, require, row, timed

import effluct
from effluct._cli import cli


def analyze(name: str, *options: str) -> None:
    require(CliRunner().invoke(cli, ["analyze", name, *options]).exit_code == 0, f"analyze {name}")


def _draw(name: str) -> None:
    effluct.plot.contours(effluct.load(name), Figure().subplots())


def contours() -> None:
    """Both are timed without Python's start and the imports. The ratio must stay below 5."""
    heading("Level lines of I", "Model", "`analyze`, s", "`plot.contours`, s", "Ratio")
    with warnings.catch_warnings(action="ignore", category=effluct.EffluctWarning):
        for name in effluct.models():
            if not effluct.solve(effluct.load(name)).structure.tight_coupling:
                report, figure = (timed(partial(job, name), 2)[0] for job in (analyze, _draw))
                row(f"`{name}`", f"{report:.2g}", f"{figure:.2g}", f"{figure / report:.1f}")
