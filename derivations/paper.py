"""Parameter sets of Verley et al., Phys. Rev. E 90, 052145 (2014)."""

import effluct

POINTS = {"I": (0.05, 0.05), "II": (0.5, 0.5), "III": (0.1, 0.02), "IV": (0.8, 0.2)}


def two_state(point: str, mode: str = "refrigerator") -> effluct.Machine:
    delta_beta, a = POINTS[point]
    text = effluct.dumps(effluct.load("two-state").with_parameters(delta_beta=delta_beta, a=a))
    return effluct.loads(text.replace('mode = "refrigerator"', f'mode = "{mode}"'))


def three_step(near_equilibrium: bool = False) -> effluct.Machine:
    changes = {"h1": 1.45, "h3": 1.55, "beta_c": 1.05} if near_equilibrium else {}
    return effluct.load("three-step").with_parameters(**changes)
