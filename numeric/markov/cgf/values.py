"""Single values of a network's φ, for the search along lines."""

from effluct.numeric.markov.cgf.chain import ChainValues, places_on_a_line
from effluct.numeric.markov.cgf.evaluator import DENSE_IN_BALLS, NetworkCgf
from effluct.numeric.markov.cgf.two_state_values import TwoStateValues
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.minimise.lines import Values

_SMALL = 12  # states, up to which NumPy's cost for each call exceeds that of the arithmetic
_CACHE_CELLS = 40_000  # in the matrices of one batch, which should stay in the cache


def values_of(whole: NetworkCgf) -> Values:
    """Values need no gauge, except in a smooth cycle. Without one they are set up much faster."""
    network, n = whole.network, whole.network.size
    phi = whole if whole.smooth or not whole.gauged else whole.without_gauge()
    tables = network.tables() if isinstance(network, MachineNetwork) else None
    if phi.closed and tables is not None and phi.dimension <= 2:
        return TwoStateValues(phi, tables)
    chain = not network.periodic and n > DENSE_IN_BALLS
    if chain and (places := places_on_a_line(network)) is not None:
        return ChainValues(phi, places)
    values = Values(phi)
    if not phi.large:
        values.triples = n <= _SMALL and not phi.smooth
        cells = n * n * (64 if phi.smooth else len(network.smooth)) * (3 if values.triples else 1)
        values.batch = max(1, _CACHE_CELLS // cells)
    return values
