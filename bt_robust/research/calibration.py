"""How often the worst case that a rebalance promised then held."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from bt_robust.simulation.result.backtest_result import BacktestResult


def promises(result: BacktestResult) -> pd.DataFrame:
    """Each solved rebalance's worst case, and what its target weights then gave, per bar.

    A period runs to the next rebalance. The last one is unfinished, and counts only if it is the
    only one. A period of one bar has no variance.
    """
    returns, entries = result.market.returns, result.ledger.rebalances
    values, column = np.nan_to_num(returns.to_numpy()), {t: n for n, t in enumerate(returns)}
    starts = returns.index.searchsorted(pd.DatetimeIndex([e.date for e in entries]), "right")
    edges = [*starts, len(returns)] if len(entries) == 1 else starts
    rows = []
    for entry, (first, last) in zip(entries, pairwise(edges), strict=False):
        if entry.worst_variance is not None and last > first and entry.value > 0:
            held = values[first:last, [column[ticker] for ticker in entry.targets]]
            earned = held @ np.array(list(entry.targets.values()), dtype=float)
            variance = earned.var(ddof=1) if len(earned) > 1 else np.nan
            rows.append(
                (entry.date, entry.worst_mean, earned.mean(), entry.worst_variance, variance)
            )
    columns = ["date", "worst_mean", "mean", "worst_variance", "variance"]
    return pd.DataFrame(rows, columns=columns).set_index("date").astype(float)


def calibration(results: Mapping[str, BacktestResult]) -> pd.DataFrame:
    """How often the mean, the variance and both stayed within the worst case promised."""
    rows = {}
    for name, result in results.items():
        if len(table := promises(result)):
            margins = (
                table["mean"] - table["worst_mean"],
                table["worst_variance"] - table["variance"],
            )
            kept = [(m.dropna() >= 0).mean() for m in (*margins, np.minimum(*margins))]
            rows[name] = (len(table), *kept)
    columns = ["periods", "mean_within", "variance_within", "both_within"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"), columns)
