"""Forecasts of your own, made from the snapshot at each rebalance.

bt-robust backtest demo --strategy strategies/momentum.py:Momentum --param tilt=0.05
"""

import pandas as pd

from bt_robust import RecommendedStrategy, Snapshot


class Momentum(RecommendedStrategy):
    """Expects 8% a year, and up to ``tilt`` more or less by the rank of a stock's past return.

    That return is over the lookback without its last month.
    """

    params = (("tilt", 0.1),)
    stateless = True

    def forecasts_for(self, snapshot: Snapshot) -> pd.Series:
        month = max(round(snapshot.periods_per_year / 12), 1)
        ranks = (1 + snapshot.returns.iloc[:-month]).prod().rank()
        return 0.08 + self.p.tilt * 2 * (ranks - ranks.mean()) / len(ranks)
