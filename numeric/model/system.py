"""What a kind of machine implements. docs/internals/development.md says how to add one."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.arrays import Floats, Labels, Mask, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.record import FactoredRecord
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model import regime
from effluct.numeric.model.value_checks import check_values
from effluct.numeric.model.values import ModelValues
from effluct.symbolic.closed.named import NumberTable
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.base import Described, Model, efficiency_of, entropy_forms, named_form
from effluct.symbolic.model.equivalents import split_stroke, started_later
from effluct.symbolic.model.parts import Fields, Form, GeneratorEntries

T = TypeVar("T")


@dataclass(frozen=True)
class Balance:
    """Whether σ1 + σ2 is the whole entropy production.

    If it is not, `culprit` names a place that shows it, and `miss` is the excess there. Otherwise
    `miss` bounds what rounded input leaves over.
    """

    miss: arb
    culprit: str | None = None


class System(ABC):
    """A description at its parameter values, which construction checks.

    A kind must provide `statistics`. All else has a default, and None means "not offered".
    """

    size = 1  # the number of states, or whatever else the cost of φ grows with
    smooth = False  # φ comes from an integration in time, whose digits are expensive
    certifiable = False  # every step can be done in ball arithmetic
    # Whether each value of φ, and each minimum, takes several times as long as a jump machine's.
    slow_values = slow_minima = False
    ignores_rounding = False  # it takes what is as small as the rounding of floats for zero
    lacking = "this kind of machine does not offer it"  # why something is not offered

    def __init__(self, description: Described, values: ModelValues | None = None) -> None:
        self.description, self.values = description, values or ModelValues(description)
        self._statistics: dict[tuple[Form, ...], Statistics] = {}
        # For `verify`: other descriptions of the machine, by the name of the check.
        self.equivalents: dict[str, Callable[[Any], Described]] = {}
        if isinstance(description, Model):
            self.equivalents = {"cycle_start": started_later, "splitting": split_stroke}
            if values is None:
                check_values(description, self.values)

    @abstractmethod
    def statistics(self, forms: Sequence[Form]) -> Statistics:
        """The joint statistics of some linear forms in the currents."""

    # What follows from that

    @property
    def machine(self) -> Any:
        """What users are shown as the machine of a solution."""
        return self.description

    @property
    def expensive(self) -> bool:
        """Whether digits beyond those promised cost too much to give away."""
        return self.smooth or self.size > 8

    @lazy
    def entropy(self) -> Statistics:
        """The statistics of σ1 and σ2."""
        return self.statistics(entropy_forms(self.description))

    def form(self, current: str) -> Form:
        """The form of a current's name, of an expression in them, or of 'input' or 'output'."""
        return named_form(self.description, current)

    def joint(self, currents: Sequence[str]) -> Mapping[Form, int]:
        """The forms in a joint cumulant of some currents, each with its order."""
        return Counter(map(self.form, currents))

    def of_forms(self, *forms: Form) -> Statistics:
        """The `statistics`, which are kept for the next question about the same forms."""
        if forms not in self._statistics:
            self._statistics[forms] = self.statistics(forms)
        return self._statistics[forms]

    def regime(self) -> str:
        """How the machine operates on average."""
        machine = self.description
        if not isinstance(machine, Model) or efficiency_of(machine).mode is None:
            return str(regime.conversion_regime(*regime.signs(self.entropy.rough_means)))
        flows = self.statistics(regime.THERMAL_FORMS).rough_means
        with self.values.exact.active():
            (force,) = self.values.evaluate([regime.thermal_force(machine)], self.values.exact)
        return str(regime.thermal_regime(regime.signs(flows), regime.signs(force)[0]))

    def traditional_efficiency(self, goal: Goal) -> arb | None:
        """η̄ times the reversible value of the traditional efficiency."""
        factor = efficiency_of(self.description).reversible
        if factor is None or (eta := self.entropy.macroscopic(goal)) is None:
            return None
        with (exact := self.values.working(goal.arithmetic)).active():
            product = eta * self.values.evaluate([factor], exact)[0][0]
        return product if product.is_finite() else None

    def offered(self, name: str, result: T | None) -> T:
        """The result of an optional method, or an error that says why there is none."""
        if result is None:
            raise InputError(f"{name}: {self.lacking}")
        return result

    # What a kind may add

    def time_symmetric(self) -> bool | None:
        """Whether the driving is its own time reversal, up to a shift."""
        return None

    def balance(self) -> Balance | None:
        """Whether local detailed balance holds with σ1 + σ2 as the entropy."""
        return None

    def imbalance(self) -> str | None:
        """The `culprit` of the balance, if any. A kind may have a quicker way to rule one out."""
        return None if (balance := self.balance()) is None else balance.culprit

    def omissions(self, forms: Sequence[Form]) -> list[str]:
        """Warnings of anything that these forms leave out, although their author may expect it."""
        return []

    def state(self, t: object, goal: Goal) -> Numbers | tuple[Numbers, Numbers] | None:
        """The steady or periodic state at time t.

        Probabilities, the two parts (2, n, n) of a density matrix, or a mean and a covariance.
        """
        return None

    def finite_time(self, t: object, goal: Goal, zero: bool) -> Cgf | None:
        """ln⟨exp(γ1 Σ1 + γ2 Σ2)⟩ after a time t, which may be zero if `zero` says so."""
        return None

    def record(self, t: object, goal: Goal) -> FactoredRecord | None:
        """The generating function after a time t as a product, if the currents change in steps."""
        return None

    def diverging(self, phi: Cgf, fields: Sequence[Arguments]) -> Mask:
        """Where the average behind a `finite_time` φ is infinite."""
        return np.zeros(len(fields[0]), bool)

    def trajectories(
        self, time: object, window: object, samples: int, rng: "np.random.Generator"
    ) -> tuple[dict[str, Any], list[str]] | None:
        """The members of `effluct.Trajectories`, and any warnings."""
        return None

    @staticmethod
    def generator(machine: Any, fields: Fields, order: int | None) -> GeneratorEntries | None:
        """A real matrix in the parameters and controls, whose Floquet exponent is φ.

        It need only be right to that `order` in the fields, if one is given. With it, a gradient
        in many parameters takes one pass through the cycle; without, differences in each.
        """
        return None

    def first_law(self, goal: Goal) -> list[Fraction] | None:
        """The mean flows of energy, each found by a route of its own, whose sum must vanish."""
        return None

    def proves_symmetry(self) -> bool:
        """Whether the fluctuation theorem is proved symbolically, for all parameter values."""
        return False

    def named_numbers(self, table: NumberTable, arithmetic: Arithmetic) -> Numbers | None:
        """What its formulas have as named numbers, in an active arithmetic of balls."""
        return None

    def check_formulas(self, strokes: Iterable[int]) -> None:
        """Refuses a machine that can be solved, but whose formulas would be wrong in a stroke."""
        return None

    @staticmethod
    def batched(machine: Any) -> Callable[..., tuple[Mask, Labels, Floats]] | None:
        """For sweeps in float64: a solver of many points at once, as `markov.batch.landmarks`."""
        return None
