"""A robust portfolio under a mandate, built from the optimiser's parts.

bt-robust backtest demo --strategy strategies/constrained.py:Mandate --commission 0.001
"""

from bt_robust import (
    Bootstrap,
    Bounds,
    Budgeted,
    CashShare,
    RobustOptimizer,
    RobustStrategy,
    Turnover,
)


class Mandate(RobustStrategy):
    """At most 40% in a stock, 5% in cash, and no more than a fifth sold in a quarter."""

    params = (
        ("rebalance", "quarterly"),
        ("cost_aware", True),
        (
            "optimizer",
            RobustOptimizer(
                uncertainty=Budgeted(Bootstrap(scheme="stationary"), budget=2),
                risk_aversion=20,
                constraints=[Bounds(upper=0.4), CashShare(0.05), Turnover(0.2)],
                band=0.01,
            ),
        ),
    )
