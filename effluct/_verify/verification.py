"""Checking the fluctuation theorem and its consequences on one machine."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from effluct._io.console_text import console_safe, for_console
from effluct._io.digits import decimal_text
from effluct._solve.structure import culprit
from effluct._verify.checks import CHECKS, Comparison, NotApplicableError, Subject
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.markov.balance import proves_symmetry
from effluct.symbolic.markov.machine import Machine


@console_safe
@dataclass(frozen=True)
class Check:
    """One check. The residual is relative to the size of the quantities compared."""

    name: str
    statement: str
    status: str  # 'passed', 'failed' or 'skipped'
    residual: str | None = None  # a decimal string, since it may be too small for a float
    detail: str = ""


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if no check failed, and prints as a table."""

    checks: tuple[Check, ...]
    tolerance: str

    @property
    def passed(self) -> bool:
        return all(check.status != "failed" for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def __str__(self) -> str:
        lines = []
        for check in self.checks:
            status = check.status.upper() if check.status == "failed" else check.status
            lines.append(f"{status:8}{check.residual or '':>9}  {check.statement}")
            if check.detail:
                lines.append(f"{'':21}{check.detail}")
        failures = sum(check.status == "failed" for check in self.checks)
        verdict = f"{failures} check(s) FAILED" if failures else "No check failed"
        lines.append(f"{verdict}; relative residuals must be below {self.tolerance}.")
        return for_console("\n".join(lines))


def verify(
    machine: Machine | SparseMachine,
    digits: int | None = 10,
    *,
    reversed_machine: Machine | None = None,
) -> Verification:
    """Test the fluctuation theorem, its consequences and the solver's invariances on a machine.

    `digits=None` tests in float64. `reversed_machine` tests your own time reversal, in place of
    `machine.reversed()`.

    >>> import effluct
    >>> verify(effluct.load("three-step"))["crossing"].status
    'passed'
    """
    subject = Subject(machine, digits, reversed_machine)
    checks = [_balance(subject), _proof(subject)]
    checks += [_run(subject, name, *entry) for name, entry in CHECKS.items()]
    return Verification(tuple(checks), decimal_text(subject.tolerance, 1))


def _balance(subject: Subject) -> Check:
    name, statement = "detailed_balance", "ln(forward/backward rates) = Σ1 + Σ2 on every cycle"
    imbalance = subject.statistics.imbalance
    if imbalance is None:
        return Check(name, statement, "passed", "0")
    excess = "inf" if imbalance.excess is None else f"{abs(float(imbalance.excess)):.1e}"
    return Check(name, statement, "failed", excess, culprit(subject.statistics.network, imbalance))


def _proof(subject: Subject) -> Check:
    name, statement = "generator_symmetry", "L(γ)ᵀ is similar to L(−1−γ)"
    if subject.statistics.imbalance is not None:
        return Check(name, statement, "failed", None, "disproved by the check above")
    if isinstance(subject.machine, Machine) and proves_symmetry(subject.machine):
        return Check(
            name, statement, "passed", "0", "proved symbolically, for all parameter values"
        )
    return Check(
        name, statement, "skipped", None, "no symbolic proof found; checked in numbers only"
    )


def _run(
    subject: Subject, name: str, statement: str, check: Callable[[Subject], Iterator[Comparison]]
) -> Check:
    try:
        residual = max(abs(miss) / size if miss else miss for miss, size in check(subject))
    except NotApplicableError as reason:
        return Check(name, statement, "skipped", None, str(reason))
    except AccuracyError as error:
        return Check(name, statement, "failed", None, str(error))
    status = "passed" if residual <= subject.tolerance else "failed"
    return Check(name, statement, status, decimal_text(residual, 2))
