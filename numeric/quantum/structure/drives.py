"""Warnings about coherent terms that may not do what their author meant."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.errors import quoted
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import WORK

_NAMED = 5  # terms in one sentence

# For each sort of term: whether it matters only to the work, and what follows its name.
_SENTENCES = {
    "static": (
        True,
        "{is} static and join{s} unequal energies. The rates and heats use the bare energies, so "
        "in this local equation the term costs `work`, although nothing drives it. If that is not "
        "meant, give it a frequency, or write the machine in the eigenstates of its Hamiltonian.",
    ),
    "detuned": (
        True,
        "{is} detuned from the gap. `work` counts the bare gap for each quantum that is exchanged, "
        "and so is not the field's power, which counts the frequency.",
    ),
    "counter-rotating": (
        False,
        "rotate{s} against the gap, and so can never be resonant: a positive frequency drives "
        "'from' up to a higher 'to'. If that is not meant, swap 'from' and 'to'.",
    ),
}


def odd_terms(values: QuantumValues, forms: Sequence[Form]) -> list[str]:
    """A sentence for each sort of odd term that bears on the statistics of the forms.

    The efficiency is affected even if it is built on the heats alone.
    """
    work_matters = len(forms) > 1 or any(WORK in form for form in forms)
    found: dict[str, list[str]] = {}
    for k, sort in _sorts(values):
        source, target = values.machine.coherent[k].source, values.machine.coherent[k].target
        found.setdefault(sort, []).append(f"{k + 1} ({quoted(source)} -> {quoted(target)})")
    sentences = []
    for sort, names in found.items():
        only_work, predicate = _SENTENCES[sort]
        if work_matters or not only_work:
            one = len(names) == 1
            listed = ", ".join(names[:_NAMED]) + ", ..." * (len(names) > _NAMED)
            predicate = predicate.format_map({"is": "is" if one else "are", "s": "s" * one})
            sentences.append(f"The coherent term{'s' * (not one)} {listed} {predicate}")
    return sentences


def _sorts(values: QuantumValues) -> list[tuple[int, str]]:
    """The number and the sort of each odd term."""
    controls, found = list(map(sp.Symbol, values.machine.controls)), []
    with values.exact.active():
        blocks = [values.block(values.exact, k, values.samples(k)) for k in values.strokes]
        levels = np.concatenate(blocks, 1)[values.table.energies]
        frequencies = values.evaluate(values.lindblad.frequencies, values.exact)
        for k, source, target in dict.fromkeys(map(tuple, values.terms[:, :3].tolist())):
            term, gaps = values.machine.coherent[k], levels[target] - levels[source]
            if (gaps * frequencies[k] < 0).any():
                found.append((k, "counter-rotating"))
            elif nonzero(frequencies[k]).any():
                found += [(k, "detuned")] * bool(nonzero(gaps - frequencies[k]).any())
            elif not (term.amplitude.has(*controls) or term.phase.has(*controls)):
                found += [(k, "static")] * bool(nonzero(gaps).any())
    return found
