"""An uncertainty set of your own: any object whose estimate gives a Box."""

from dataclasses import dataclass

import pandas as pd

from bt_robust import Box, RobustOptimizer, RobustStrategy, backtest, demo_market


@dataclass(frozen=True)
class StandardErrors:
    """Means within some standard errors of the sample's, and covariances within a fifth."""

    count: float = 1.0

    def estimate(self, returns: pd.DataFrame) -> Box:
        mean, reach, cov = returns.mean(), self.count * returns.sem(), returns.cov()
        return Box(mean - reach, mean + reach, cov - cov.abs() / 5, cov + cov.abs() / 5)


optimizer = RobustOptimizer(StandardErrors(), risk_aversion=20)
result = backtest(demo_market(), RobustStrategy, optimizer=optimizer, start="2010-01-01")
print(f"final value {result.final_value:,.0f}, Sharpe ratio {result.sharpe:.2f}")
