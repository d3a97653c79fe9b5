"""Contracts to value with ``LifeTable.value``, ``net_premium`` and ``reserve``."""

from bayesgrad.actuarial.pricing._contracts import (
    Contract,
    annuity,
    cash_flows,
    endowment,
    insurance,
    pure_endowment,
)

__all__ = ["Contract", "annuity", "cash_flows", "endowment", "insurance", "pure_endowment"]
