import gc
import os

import matplotlib
import mpmath
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, Phase, settings
from long_run import EXAMPLES, LONG, SECONDS, SLOW

from effluct._cli import cli

matplotlib.use("Agg")
gc.set_threshold(50_000)  # as the command does; SymPy keeps many objects alive

common = {"deadline": None, "suppress_health_check": list(HealthCheck), "database": None}
settings.register_profile("quick", max_examples=12, derandomize=True, **common)
settings.register_profile(
    "long", max_examples=EXAMPLES, phases=[Phase.generate], print_blob=True, **common
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_terminal_summary(terminalreporter):
    if LONG:
        slow = sorted(SLOW.glob("*.toml"))
        terminalreporter.section(f"{len(slow)} machine(s) passed over after {SECONDS:g} s")
        for path in slow:
            terminalreporter.line(str(path))


@pytest.fixture(autouse=True)
def wide_mpmath():
    """Comparisons in tests need many digits; test_precision.py covers callers with few."""
    with mpmath.workdps(120):
        yield


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in an empty folder. An unexpected exception fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
