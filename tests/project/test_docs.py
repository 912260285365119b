"""Every example in the README and the docs runs, and prints what it shows."""

import doctest
import re
import runpy
import shlex
import shutil
import sys

import mpmath
import pytest
from support import ROOT

import effluct
from effluct._cli import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs" / "reference"
SPHINX_DIRECTIVES = ("{toctree}", "{eval-rst}")
BLOCK = re.compile(r"^```(\S+)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)


def run_console(text, run):
    for example in re.split(r"^\$ ", text, flags=re.M)[1:]:
        command, _, expected = example.partition("\n")
        program, *arguments = shlex.split(command.partition(" > ")[0])
        assert program == "effluct"
        output = run(*arguments).stdout
        assert " > " in command or doctest.OutputChecker().check_output(
            expected, output, doctest.ELLIPSIS
        ), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    names, text = {}, page.read_text()
    for model in page.parent.glob("*.toml"):
        shutil.copy(model, tmp_path)
    for kind, filename, body in BLOCK.findall(text):
        if filename:
            (tmp_path / filename).write_text(body)
        elif kind == "console":
            run_console(body, run)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(body, names, page.name, None, 0)
            with mpmath.workdps(15):
                assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
            names = test.globs
        else:
            assert kind in ("sh", *SPHINX_DIRECTIVES), f"a {kind} block would go untested"
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_overview_names_the_whole_interface():
    overview = (REFERENCE / "python.md").read_text()
    members = [name for name in vars(effluct.Solution) if not name.startswith("_")]
    for name in (*effluct.__all__, *effluct.plot.__all__, *members):
        assert f"`{name}" in overview


def test_the_generated_reference_has_every_public_name():
    listed = re.findall(
        r"^\.\. auto\w+:: effluct\.(\w+)$", (REFERENCE / "docstrings.md").read_text(), re.M
    )
    assert sorted(listed) == sorted([*effluct.__all__, "plot", "strategies"])


def test_the_reference_names_every_option():
    commands = (REFERENCE / "commands.md").read_text()
    for name in cli.list_commands(None):
        for option in cli.get_command(None, name).params:
            assert not option.opts[0].startswith("--") or option.opts[0] in commands


def test_the_gallery_lists_every_entry_and_each_is_whole():
    gallery = ROOT / "derivations" / "gallery"
    listed = re.findall(r"\]\((\w+)\.png\)", (gallery / "README.md").read_text())
    loading = {path.stem for path in gallery.glob("*.py") if "effluct.load(" in path.read_text()}
    assert {path.stem for path in gallery.glob("*.toml")} == loading
    for suffix in (".py", ".png", ".md"):
        assert {path.stem for path in gallery.glob(f"*{suffix}")} - {"README"} == set(listed)


def test_the_example_script(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["exclusion.py"])
    runpy.run_path(ROOT / "examples" / "exclusion.py", run_name="__main__")
    assert "cumulant 4: 0.00176" in capsys.readouterr().out
