"""The constraints and sets of real mandates at 450 stocks, against the plain baseline."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from benchmarks import baseline
from benchmarks.harness import SHARED, Row, against, factor_returns, race, speed_up
from benchmarks.optimiser import RISK_AVERSION
from bt_robust import (
    Bootstrap,
    Bounds,
    Budgeted,
    Ellipsoid,
    FactorModel,
    GroupLimit,
    MaxReturn,
    MaxSharpe,
    MaxVolatility,
    RobustOptimizer,
    ShrunkCovariance,
    Solution,
    TradingCosts,
    Turnover,
    load_market,
)
from bt_robust.uncertainty.bootstrap import row_counts

TARGET = 25


def wide_returns() -> pd.DataFrame:
    """The last 246 returns of the 450 stocks of idx-500 that have them all and moved at all."""
    if not (SHARED / "idx-500.csv.gz").is_file():
        return factor_returns(450)
    returns = load_market(SHARED / "idx-500.csv.gz").returns.tail(246).dropna(axis=1)
    return returns.loc[:, returns.any()]


def run() -> Iterator[Row]:
    returns = wide_returns()
    names, box = returns.columns, Bootstrap(1000)
    plain = partial(replace, RobustOptimizer(box, RISK_AVERSION, quiet=True))
    capped = plain(constraints=[Bounds(upper=0.05)])
    held = capped.optimize(returns[:-21]).weights  # a month earlier
    groups = [GroupLimit(str(at), names[at::9], 0.05, 0.15) for at in range(9)]
    targeted = {
        "Nine groups": plain(constraints=groups),
        "A turnover limit": plain(constraints=[Turnover(0.2)]),
        "A budget of 5": plain(uncertainty=Budgeted(box, 5)),
        "An ellipsoid of size 2": plain(uncertainty=Ellipsoid(box, 2)),
        "The same on the sample covariance": plain(uncertainty=Ellipsoid(size=2)),
    }
    small = Bootstrap(1000, radius=0.25)
    others = {
        "A cap of 5% and costs": replace(capped, costs=TradingCosts(0.002, 0.002)),
        "The 95% ellipsoid": plain(uncertainty=Ellipsoid(box)),
        "A diagonal ellipsoid of size 2": plain(uncertainty=Ellipsoid(box, 2, diagonal=True)),
        "The highest Sharpe ratio": plain(uncertainty=small, objective=MaxSharpe(0.05)),
        "The highest return within 20%": plain(
            uncertainty=small, objective=MaxReturn(), constraints=[MaxVolatility(0.2)]
        ),
    }

    def ours(optimizer: RobustOptimizer) -> Solution:
        row_counts.cache_clear()
        return optimizer.optimize(returns, held)

    def theirs() -> None:
        baseline.solve(baseline.bootstrap_bounds(returns.to_numpy()), RISK_AVERSION)

    cases = {"Plain": plain()} | targeted | others
    slow, *times = race(theirs, *(partial(ours, each) for each in cases.values()), rounds=3)
    for (name, optimizer), fast in zip(cases.items(), times, strict=True):
        detail = f"{against(fast, slow)}, {(ours(optimizer).weights > 0).sum()} held"
        least = TARGET if name in targeted else None
        yield Row(name, slow / fast, detail, least, unit="×")

    many = factor_returns(4500)
    sets = FactorModel(ShrunkCovariance()), ShrunkCovariance()
    fast, slow = race(*(partial(plain(uncertainty=each).optimize, many) for each in sets), rounds=3)
    yield speed_up("`FactorModel` against Ledoit–Wolf, 4,500 seeded stocks", fast, slow)
