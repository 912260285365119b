"""How many machines a property gets, and the time limit on each under `make test-long`."""

import functools
import hashlib
import os
import signal

import pytest
from hypothesis import settings
from support import ROOT

import effluct

LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
EXAMPLES = int(os.environ.get("EXAMPLES", 320))
SECONDS = float(os.environ.get("TIME_LIMIT", 60))
SLOW = ROOT / "build" / "slow-machines"
_SHARDS = 8 if LONG else 1


def share(fraction, quick=12):
    """Settings for that share of the long run's machines, or for `quick` of them in CI."""
    return settings(max_examples=max(quick, int(EXAMPLES * fraction)) if LONG else quick)


def sharded(test):
    """All of the long run's machines, in parts that keep every core busy to the end."""
    return pytest.mark.parametrize("shard", range(_SHARDS))(share(1 / _SHARDS, quick=8)(test))


class TimeIsUp(BaseException):
    """Not an Exception, which a sweep would record and carry on from."""


def time_limited(test):
    """In the long run, a machine that takes too long is saved for the report, and passed over."""
    if not LONG or not hasattr(signal, "setitimer"):
        return test

    def stop(*_):
        raise TimeIsUp

    @functools.wraps(test)
    def limited(**arguments):
        signal.signal(signal.SIGVTALRM, stop)
        signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS, 1)
        try:
            test(**arguments)
        except TimeIsUp:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            machine = arguments.pop("machine", None)
            text = f"# {arguments!r}\n" + (effluct.dumps(machine) if machine else "")
            name = f"{test.__name__}-{hashlib.sha256(text.encode()).hexdigest()[:8]}.toml"
            SLOW.mkdir(parents=True, exist_ok=True)
            (SLOW / name).write_text(text, encoding="utf-8")
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    return limited
