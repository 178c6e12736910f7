"""The study on many purchase dates, to see whether its ranking of the methods holds."""

import numpy as np
import pandas as pd

from bt_robust import durations
from bt_robust.audit.replay import market_days
from bt_robust.errors import DataError, SolverError
from bt_robust.market import Market
from bt_robust.research.studies.holding import Holding
from bt_robust.research.studies.method import PORTFOLIO, Method, weights_of
from bt_robust.uncertainty.returns import periods_per_year
from bt_robust.validate import listing

FEWEST = 5
"""Fewer purchase dates give no p-value, since its approximation needs about this many."""


def end_of(horizon: int | str, days: np.ndarray, bar: int) -> int:
    """The bar at which a purchase on ``bar`` is sold. It may be beyond the last."""
    return bar + durations.first_full(horizon, days[bar:])


def repeated(market: Market, method: Method, count: int) -> tuple[pd.DataFrame, list[str]]:
    """A row for each purchase date and portfolio, and warnings.

    The dates are spread over the whole history, and the holding periods do not overlap.
    """
    days, periods = market_days(market), []
    bar = durations.first_full(method.lookback, days)
    while (end := end_of(method.horizon, days, bar)) < len(days):
        periods.append((bar, end))
        bar = end
    chosen = np.linspace(0, len(periods) - 1, min(count, len(periods))).round().astype(int)
    year, rows, skipped = periods_per_year(market.dates), {}, []
    for first, last in (periods[at] for at in chosen):
        try:
            solutions = method.solve(method.boxes(method.returns(market, first)[0]))
        except SolverError as error:
            skipped.append(f"{market.dates[first].date()} ({error})")
            continue
        holding = Holding.of(market, first, last, method.study_conventions)
        curves = holding.returns(weights_of(solutions))
        figures = {
            "return": curves.iloc[-1],
            "volatility": (1 + curves).pct_change().std() * np.sqrt(year),
            "objective": [found.objective for found in solutions.values()],
        }
        rows[market.dates[first]] = pd.DataFrame(figures)
    if len(rows) < 2:
        raise DataError(
            f"repeat needs two holding periods of {method.horizon} after the lookback, and these "
            f"prices have {len(rows)}; shorten --horizon or --lookback, or give more prices"
        )
    warnings = [f"the repeats leave out {listing(skipped, 2)}"] if skipped else []
    if len(periods) < count:
        warnings.append(
            f"only {len(periods)} of the {count} purchase dates fit without overlapping; "
            "a shorter --horizon gives more"
        )
    return pd.concat(rows, names=["date", *PORTFOLIO]), warnings


def ranking(repeats: pd.DataFrame) -> pd.DataFrame:
    """By risk aversion and method: mean figures, the mean rank by return, and first places.

    Methods that tie share their ranks and the first place. ``p_value`` is that of Friedman's test
    that the methods at one risk aversion rank alike.
    """
    from scipy.stats import friedmanchisquare

    parts = {}
    for gamma, rows in repeats.groupby(level="risk_aversion", sort=False):
        means = rows.groupby(level="method", sort=False).mean()
        returns = rows["return"].droplevel("risk_aversion").unstack()[means.index].round(7)
        first = returns.eq(returns.max(axis=1), axis=0)
        testable = len(returns) >= FEWEST and not first.all(axis=None)
        parts[gamma] = means.assign(
            mean_rank=returns.rank(axis=1, ascending=False).mean(),
            first_share=first.div(first.sum(axis=1), axis=0).mean(),
            p_value=friedmanchisquare(*returns.to_numpy().T).pvalue if testable else np.nan,
        )
    return pd.concat(parts, names=["risk_aversion"])
