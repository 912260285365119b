"""Hypothesis strategies that draw thermodynamically consistent machines."""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        "effluct.strategies needs Hypothesis: install effluct with its 'hypothesis' extra"
    ) from error

from effluct.strategies._brownian import brownian_machines
from effluct.strategies._draws import counting_fields, efficiencies
from effluct.strategies._jump import machines
from effluct.strategies._quantum import quantum_machines

__all__ = ["brownian_machines", "counting_fields", "efficiencies", "machines", "quantum_machines"]
