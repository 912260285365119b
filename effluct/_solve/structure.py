"""What is special about a machine."""

from dataclasses import dataclass

from effluct._io.console_text import console_safe


@console_safe
@dataclass(frozen=True)
class Structure:
    """What is special about a machine, as `Solution.structure` gives it.

    Attributes
    ----------
    equilibrium : bool
        ⟨σ1⟩ = ⟨σ2⟩ = 0, so that J is zero everywhere.
    tight_coupling : bool
        σ2 is a fixed multiple of σ1, so that J is 0 at η̄ and I(0,0) elsewhere.
    minimum_at_infinity : bool
        A current flows one way only, so that φ does not attain its minimum and η* does not exist.
    time_symmetric : bool or None
        The machine is steady, or its driving is its own reversal up to a shift; and no phase
        breaks that. None if unknown, as for a given CGF.
    complete : bool or None
        σ1 + σ2 is the whole entropy production, so that the fluctuation theorem applies. None if
        unknown.
    notes : tuple of str
        The same in sentences, with any warnings.
    """

    equilibrium: bool
    tight_coupling: bool
    minimum_at_infinity: bool
    time_symmetric: bool | None
    complete: bool | None
    notes: tuple[str, ...]
