"""The lower bounds of the dependencies, at which `make test-oldest` runs all tests."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT

import effluct

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
FOR_USERS = [
    Requirement(text)
    for group in ("hypothesis", "netcdf", "dask")
    for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"][group]
]


@pytest.mark.parametrize(
    ("name", "broken"), [("python-flint", "0.8.0"), ("scipy", "1.13.0"), ("xarray", "2025.7.1")]
)
def test_versions_that_are_known_to_fail_are_not_allowed(name, broken):
    assert broken not in next(r for r in FOR_USERS if r.name == name).specifier


def test_the_oldest_environment_pins_all_that_users_install():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "oldest.py"], text=True).split()
    for requirement in FOR_USERS:
        (lowest,) = (s.version for s in requirement.specifier if s.operator == ">=")
        assert f"{requirement.name}=={lowest}" in pins


def test_a_ring_with_two_channels_on_each_bond_is_connected():
    """SciPy 1.13.0 took the repeated edges of its graph for a split. The mean is (2 − 1)·2/70."""
    channel = {"forward": 2, "backward": 1}
    bonds = [{"from": k, "to": (k + 1) % 70, "counts": {"n": int(k == 0)}} for k in range(70)]
    ring = effluct.Machine(
        states=dict.fromkeys(range(70), 0), transitions=[bond | channel for bond in bonds * 2]
    )
    assert effluct.solve(ring).cumulant("n") == pytest.approx(2 / 70, rel=1e-9)
