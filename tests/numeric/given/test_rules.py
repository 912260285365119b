"""The quadrature rules, against the integrals and coefficients of known polynomials."""

import numpy as np
import pytest
from flint import arb

from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.given.rules import degree_for, rule

pytestmark = [
    pytest.mark.parametrize("bits", [53, 150]),
    pytest.mark.parametrize("closed", [True, False]),
]


def test_powers_are_integrated_exactly_up_to_the_degree(bits, closed):
    nodes, (weights, _, _) = rule(bits, closed)
    with Arithmetic(2 * bits).active():
        values = np.full(len(nodes), arb(1))
        for power in range(degree_for(bits) + 1):
            assert abs(weights @ values - arb(1) / (power + 1)) < 2.0**-bits
            values = values * nodes


def test_the_other_rows_pick_out_the_last_two_chebyshev_coefficients(bits, closed):
    nodes, weights = rule(bits, closed)
    n = degree_for(bits)
    with Arithmetic(4 * bits).active():
        for degree, expected in ((n, (1, 0)), (n - 1, (0, 1)), (n - 2, (0, 0))):
            values = np.array([(1 - 2 * node).chebyshev_t(degree) for node in nodes])
            assert all(abs(weights[1:] @ values - expected) < 2.0**-bits)


def test_only_the_closed_rule_has_nodes_on_the_ends(bits, closed):
    nodes, _ = rule(bits, closed)
    assert (nodes[0] == 0, nodes[-1] == 1) == (closed, closed)
