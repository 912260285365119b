"""Current fluctuations of the open symmetric exclusion process, built from arrays.

python examples/exclusion.py [SITES]
"""

import sys

import numpy as np

import effluct


def exclusion_process(sites: int, left: float = 1, right: float = 0) -> effluct.SparseMachine:
    """Particles hop at unit rate between reservoirs of densities `left` and `right`.

    Bit k of a state's number says whether site k is occupied.
    """
    states = np.arange(2**sites)
    last = 1 << (sites - 1)
    # Each move: the states it starts from, the bits it flips, both rates, and whether it counts.
    moves = [
        (states[states & 1 == 0], 1, left, 1 - left, 1),
        (states[states & last != 0], last, 1 - right, right, 0),
        *((states[(states >> k) & 3 == 1], 3 << k, 1, 1, 0) for k in range(sites - 1)),
    ]
    source, flipped, forward, backward, entered = (
        np.concatenate([np.broadcast_to(move[column], move[0].shape) for move in moves])
        for column in range(5)
    )
    return effluct.SparseMachine(
        2**sites, source, source ^ flipped, forward, backward, counts={"entered": entered}
    )


if __name__ == "__main__":
    solution = effluct.solve(exclusion_process(int(sys.argv[1]) if len(sys.argv) > 1 else 4))
    for order in range(1, 5):
        print(f"cumulant {order}: {solution.cumulant(*['entered'] * order):.9g}")
