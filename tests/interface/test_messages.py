"""Messages that name the true cause of a common mistake, and what progress says."""

import io
import os
import subprocess
import sys
import warnings

import pytest
from support import changed, model_text

import effluct
from effluct import EffluctWarning, ModelError
from effluct._io.console_text import prepare_for_symbols
from effluct._io.progress import summary


@pytest.mark.parametrize(
    "amplitude",
    [
        "1j*epsilon",
        "i*epsilon",
        "I*epsilon",
        "epsilon*exp(I*leak)",
        "0.3+0.5j",
        "sqrt(-1)",
        "-1e-3j",
    ],
)
def test_a_complex_amplitude_is_told_to_use_the_phase(amplitude):
    with pytest.raises(ModelError, match=r"coherent\]\] 1, amplitude: must be real.*'phase'"):
        effluct.loads(changed("maser", '"epsilon"', f'"{amplitude}"'))


def test_a_parameter_may_still_be_called_i():
    text = changed("maser", '"epsilon"', '"I"').replace("epsilon =", "I =")
    assert str(effluct.loads(text).coherent[0].amplitude) == "I"


@pytest.mark.parametrize("name", ["k_B", "kB", "hbar", "h_bar", "ħ"])
def test_the_constants_of_nature_are_said_to_be_one(name, run):
    with pytest.raises(ModelError, match=f"unknown name '{name}'; .* constant is 1"):
        effluct.loads(changed("maser", 'temperature = "T_h"', f'temperature = "{name}*T_h"'))
    assert "constant is 1" in run("analyze", "maser", "--set", f"{name}=1", status=2).stderr
    assert "constant is 1" in run("check", "maser", f"{name}*mean(work) < 0", status=2).stderr


COORDINATES = model_text("gyrator").partition("[coordinates]")[2].partition("[reservoirs]")[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("maser", "[[coherent]]", "[[Coherent]]", "'Coherent'; did you mean 'coherent'"),
        ("maser", "[[coherent]]", "[[coherence]]", "did you mean 'coherent'"),
        ("gyrator", "[coordinates]", "[coordinate]", "did you mean 'coordinates'"),
        ("gyrator", "[coordinates]", "[Coordinates]", "did you mean 'coordinates'"),
        (
            "gyrator",
            "[coordinates]" + COORDINATES,
            "",
            r"\[coordinates\]: a Brownian machine needs",
        ),
        ("otto", "format = 1", 'format = 1\npotential = "x^2"', "one that has 'coordinates'"),
    ],
)
def test_the_table_that_was_meant_is_named(name, old, new, message):
    with pytest.raises(ModelError, match=message):
        effluct.loads(changed(name, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        *((name, "T_c = 0.5", "T_c = 0") for name in ("otto", "maser")),
        ("gyrator", "T_c = 1", "T_c = 0"),
        ("otto", "T_c = 0.5", 'T_c = "T_h - 2"'),
        ("otto", 'temperature = "T_c"', "temperature = 0"),
        ("otto", 'temperature = "T_c"', "beta = inf"),
        ("otto", 'temperature = "T_c"', 'beta = "1/(T_c - 0.5)"'),
    ],
)
def test_zero_temperature_is_named_with_what_to_write_instead(name, old, new):
    with pytest.raises(ModelError, match=r"cold.*Zero temperature is not allowed.*a small one"):
        effluct.loads(changed(name, old, new))


def test_zero_temperature_is_found_behind_a_parameter_and_in_a_stroke():
    text = changed("otto", 'temperature = "T_c"', 'beta = "b"')
    with pytest.raises(ModelError, match="Zero temperature"):
        effluct.loads(text.replace("T_c = 0.5", 'T_c = 0\nb = "1/T_c"'))
    text = changed("otto", 'temperature = "T_c"', 'temperature = "Gamma_h"')
    with pytest.raises(ModelError, match=r"cold, during stroke 2.*Zero temperature"):
        effluct.loads(text.partition("[efficiency]")[0])


def test_an_encoding_that_was_guessed_is_named_as_a_possible_cause(tmp_path):
    """In Shift-JIS the second byte of the first character is that of a backslash."""
    path = tmp_path / "model.toml"
    path.write_bytes(changed("otto", "Otto cycle", "表示").encode("shift_jis"))
    with pytest.raises(ModelError, match=r"line 2: .*encoding may be the cause.*Save it as UTF-8"):
        effluct.load(path)
    path.write_text(changed("otto", "Otto cycle", "\\表示"), encoding="utf-8")
    with pytest.raises(ModelError, match="line 2: ") as refusal:
        effluct.load(path)
    assert "encoding" not in str(refusal.value).removeprefix(str(path))


def test_a_detuned_drive_is_told_what_its_work_counts():
    with pytest.warns(EffluctWarning, match="counts the bare gap.*not the field's power"):
        effluct.solve(effluct.load("maser").with_parameters(detuning=0.3)).cumulant("work")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        effluct.solve(effluct.load("maser")).cumulant("work")
        effluct.solve(effluct.load("maser").with_parameters(detuning=0.3)).cumulant("heat_hot")


def test_a_drive_with_its_ends_swapped_is_said_to_rotate_against_the_gap():
    text = changed("maser", 'from = "lower"\nto = "upper"', 'from = "upper"\nto = "lower"')
    with pytest.warns(EffluctWarning, match="rotates against the gap.*swap 'from' and 'to'"):
        effluct.solve(effluct.loads(text)).cumulant("heat_hot")
    downwards = text.replace('"E_upper - E_lower + detuning"', '"E_lower - E_upper"')
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert effluct.solve(effluct.loads(downwards)).cumulant("work") < 0


@pytest.mark.parametrize(
    ("tasks", "said"),
    [
        (["the command"], "the command"),
        (["the command", "a step"], "a step"),
        (["the command", "a step", "a step"], "a step"),
        (["the command", "a step", "its part", "a detail"], "a step: a detail"),
    ],
)
def test_progress_names_each_step_once(tasks, said):
    assert summary(tasks) == said


@pytest.mark.parametrize(("encoding", "said"), [("cp437", b"J(eta)"), ("utf-8", "J(η)".encode())])
def test_progress_suits_the_consoles_encoding(encoding, said):
    code = (
        "import time; from effluct._io import progress\n"
        "from effluct.symbolic.activity import doing\n"
        "with progress.reported(), doing('computing J(\\u03b7)'): time.sleep(600)"
    )
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE, env=environment
    ) as p:
        line = p.stderr.readline()
        p.kill()
    assert line.rstrip().endswith(b"s] computing " + said)


@pytest.mark.parametrize(("console", "written"), [(True, b"eta \xe6s"), (False, "η µs".encode())])
def test_a_console_keeps_its_encoding_and_a_pipe_gets_utf_8(console, written):
    class Stream(io.TextIOWrapper):
        def isatty(self):
            return console

    prepare_for_symbols(stream := Stream(io.BytesIO(), "cp437"))
    print("η µs", end="", file=stream, flush=True)
    assert stream.buffer.getvalue() == written
