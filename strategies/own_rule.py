"""A rule of your own, with the same schedule, screen, lots and ledger as the built-in ones.

bt-robust backtest demo --strategy strategies/own_rule.py:InverseVolatility --param power=2
"""

import pandas as pd

from bt_robust import RebalanceStrategy, Snapshot


class InverseVolatility(RebalanceStrategy):
    """Weights in proportion to 1 / volatility ** power."""

    params = (("power", 1.0),)
    stateless = True  # it remembers nothing between rebalances, so paper runs can be short

    def target_weights(self, snapshot: Snapshot) -> pd.Series:
        calm = snapshot.returns.std() ** -self.p.power
        return calm / calm.sum()
