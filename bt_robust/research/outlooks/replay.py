"""Today's weights, replayed through past periods."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import DataError
from bt_robust.market import Market

NAMED_DATES = {
    "Oil crisis": ("1973-01-11", "1974-10-03"),
    "Crash of 1987": ("1987-08-25", "1987-12-04"),
    "Asian crisis": ("1997-07-02", "1998-09-21"),
    "Dot-com bust": ("2000-03-24", "2002-10-09"),
    "Financial crisis": ("2007-10-09", "2009-03-09"),
    "COVID-19 crash": ("2020-02-19", "2020-03-23"),
    "Rate rises of 2022": ("2022-01-03", "2022-10-12"),
}
"""The first and the last close of well-known falls."""

LEAST_COVERED = 0.5
"""A period has no return unless this share of the holdings has prices in it."""
ENDED = pd.Timedelta(days=14)
"""A stock whose last price is older than this has ended, and is not merely on holiday."""


def levels_of(market: Market, tickers: list[str], stand_ins: Mapping[str, str]) -> pd.DataFrame:
    """Each stock's total-return index. It is NaN before the first price, and once prices end.

    Before its first price, a stock takes the returns of its stand-in, if it has one.
    """
    returns = market.returns.reindex(market.dates)
    close, own = market.close[tickers], returns[tickers].copy()
    begun, alive = close.notna().cummax(), close.bfill().notna()
    alive.loc[:, alive.loc[market.dates[-1] - ENDED :].any()] = True
    for ticker, other in stand_ins.items():
        own[ticker] = own[ticker].fillna(returns[other])
        begun[ticker] |= market.close[other].notna().cummax()
    return (1 + own.fillna(0.0)).cumprod().where(begun & alive)


def replay(levels: pd.DataFrame, weights: pd.Series, starts: Any, ends: Any) -> pd.DataFrame:
    """The ``return`` of buying the ``weights`` at each start's close, and holding until the end.

    Cash earns nothing. Stocks without prices in a period are listed as ``missing``, and the other
    stocks share their weight: longs that of longs, and shorts that of shorts. ``covered`` is the
    share of the weight that has prices, on the side where that share is lower.
    """
    first, last = (levels.index.searchsorted(days, "right") - 1 for days in (starts, ends))
    table = levels[weights.index].to_numpy()
    growth = table[last] / table[first] - 1
    known, total, covered = np.isfinite(growth), np.zeros(len(first)), np.ones(len(first))
    for side in (weights.clip(lower=0).to_numpy(), weights.clip(upper=0).to_numpy()):
        if side.any():
            share = (known @ side / side.sum()).round(12)
            total += np.where(known, growth, 0.0) @ side / np.where(share > 0, share, np.nan)
            covered = np.minimum(covered, share)
    return pd.DataFrame(
        {
            "start": levels.index[first],
            "end": levels.index[last],
            "return": np.where(covered >= LEAST_COVERED, total, np.nan),
            "covered": covered,
            "missing": [list(compress(weights.index, ~row)) for row in known],
        }
    )


def spans(levels: pd.DataFrame, weights: pd.Series, months: int) -> pd.DataFrame:
    """The :func:`replay` of every span of this many whole calendar months."""
    dates = levels.index.to_series()
    gaps = dates.diff().dropna()
    if gaps.median() > pd.Timedelta(days=35):
        raise DataError(
            f"an outlook needs a price at least once a month, and these are {gaps.median().days} "
            "days apart"
        )
    ends = dates.groupby(levels.index.to_period("M")).last()
    following = dates.iloc[-1] + (gaps.median() if len(gaps) else pd.Timedelta(0))
    if levels.index.day_of_week.max() < 5:
        following = pd.offsets.BDay().rollforward(following)
    if following.month == dates.iloc[-1].month:
        ends = ends.iloc[:-1]  # the last month is not over
    starts = ends.reindex(ends.index - months)
    whole = starts.notna().to_numpy()
    return replay(levels, weights, starts.to_numpy()[whole], ends.to_numpy()[whole])


def worst(periods: pd.DataFrame, count: int) -> pd.DataFrame:
    """The ``count`` periods with the lowest returns that do not overlap."""
    left, chosen = periods.dropna(subset="return"), list[int]()
    while len(left) and len(chosen) < count:
        chosen.append(left["return"].idxmin())
        start, end = left.loc[chosen[-1], ["start", "end"]]
        left = left[(left["end"] <= start) | (left["start"] >= end)]
    return periods.loc[chosen].reset_index(drop=True)
