"""A benchmark: where its levels come from, and a run's figures against it."""

import datetime as dt
import os
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bt_robust.audit.replay import market_days
from bt_robust.errors import SettingError
from bt_robust.inputs.files import with_options
from bt_robust.ledger.dated import Dated
from bt_robust.ledger.tape import UNIX_ORDINAL
from bt_robust.market import Market, ReadOptions, load_market
from bt_robust.market.findings import SERIOUS, UNSOUND, summarise
from bt_robust.simulation.result import metrics
from bt_robust.simulation.result.alignment import Alignment, aligned
from bt_robust.sources import YAHOO, file_of
from bt_robust.tickers import matched
from bt_robust.validate import listing

AGAINST = ("alpha", "beta", "tracking_error", "information_ratio", "up_capture", "down_capture")
_ALIGNMENTS: "WeakKeyDictionary[Market, dict[Benchmark, Alignment]]" = WeakKeyDictionary()
"""The runs of a comparison or a sweep share one market, and so one alignment."""


@dataclass(frozen=True, repr=False)
class Benchmark(Dated):
    """The levels of ``name``, dividends included. It is ``among_prices`` if it was one of theirs.

    ``doubts`` holds the serious warnings on its prices. Paper accounts store it under that name.
    ``currency`` is that of the levels, where it is known, and ``converted`` says that they were
    converted to it.
    """

    name: str = "benchmark"
    among_prices: bool = False
    doubts: str = ""
    currency: str = ""
    converted: bool = False

    def __repr__(self) -> str:
        return self.source or self.name

    @classmethod
    def of(
        cls, given: Any, reading: ReadOptions | None = None, run_from: Any = None
    ) -> "Benchmark":
        """The one series in anything that :func:`load_market` takes, or in a Series."""
        table = given.to_frame(given.name or "benchmark") if isinstance(given, pd.Series) else given
        market = with_options(
            lambda options: load_market(table, options, run_from=run_from), reading
        )
        if len(market.tickers) > 1:
            raise SettingError(f"a benchmark is one series, and this has {listing(market.tickers)}")
        return cls._of_market(market, file_of(given), among_prices=False)

    @classmethod
    def read(cls, given: Any, reading: ReadOptions | None = None) -> "Benchmark | str":
        """The levels in a file. Other text may be a ticker, and waits for the prices."""
        is_file = os.path.splitext(given)[1] and os.path.isfile(given)
        return cls.of(given, reading) if is_file else given

    @classmethod
    def _of_market(cls, market: Market, source: str, among_prices: bool) -> "Benchmark":
        levels = np.cumprod([1, *(1 + market.returns.iloc[:, 0].fillna(0))])
        priced = market.close.iloc[:, 0].notna().to_numpy()
        doubts = "; ".join(summarise(f for f in market.findings if f.kind in SERIOUS + UNSOUND))
        days = market_days(market)[priced].tolist()
        name, values = market.tickers[0], levels[priced].tolist()
        currency = market.currency or market.currencies.get(name, "")
        return cls(
            days, values, source, name, among_prices, doubts, currency, bool(market.currency)
        )

    def followed_by(self, newer: "Benchmark", date: dt.date) -> "Benchmark":
        """These levels up to ``date``, and the ``newer`` returns after the last of those."""
        kept = bisect_right(self.days, date.toordinal())
        if kept == len(self.days) > 1 and self.days[-2] in newer.days:
            # A last bar of a week or more may be dated by its first day, and be unfinished.
            kept -= self.days[-1] - self.days[-2] >= 7
        if not kept:
            return newer
        at = bisect_right(newer.days, self.days[kept - 1])
        scale = self.values[kept - 1] / newer.values[max(at - 1, 0)]
        values = (*self.values[:kept], *(scale * value for value in newer.values[at:]))
        return replace(newer, days=(*self.days[:kept], *newer.days[at:]), values=values)

    @property
    def levels(self) -> pd.Series:
        """The levels by their own dates."""
        own = (np.array(self.days) - UNIX_ORDINAL).astype("datetime64[D]")
        return pd.Series(self.values, pd.DatetimeIndex(own).as_unit("ns"), name=self.name)

    def on(self, market: Market) -> Alignment:
        """The levels at the closes that it shares with this market."""
        known = _ALIGNMENTS.setdefault(market, {})
        if self not in known:
            known[self] = aligned(self.levels, market)
        return known[self]

    def figures(self, market: Market, returns: pd.DataFrame, priced: np.ndarray) -> dict[str, Any]:
        """Its figures and an account's against it, over the periods between closes that both have.

        ``returns`` has the account's and cash's on each of its dates, and NaN where it had no
        money. ``priced`` says on which of those dates its value rests on that day's prices.
        """
        levels = self.on(market).levels.reindex(returns.index[priced]).dropna()
        rows = returns.index.get_indexer(levels.index)
        growth = np.column_stack([np.nancumprod(1 + returns.to_numpy(), axis=0)[rows], levels])
        whole = np.flatnonzero(np.diff(returns.iloc[:, 0].isna().to_numpy().cumsum()[rows]) == 0)
        own, cash, theirs = (growth[whole + 1] / growth[whole] - 1).T
        start, end, periods = None, None, np.nan
        if len(whole):
            dates = returns.index[rows[whole[0]] : rows[whole[-1] + 1] + 1]
            start, end = dates[[0, -1]].date
            periods = metrics.periods_per_year(dates) * (len(whole) / np.diff(rows)[whole].sum())
        return {
            "name": self.name,
            "start": start,
            "end": end,
            **_against(own, theirs, cash, periods),
        }

    def warnings(self, dates: pd.DatetimeIndex) -> list[str]:
        """Lines on its prices, and on a part of these dates that it does not cover."""
        lines = [f"the benchmark's prices: {self.doubts}"] if self.doubts else []
        slack = dt.timedelta(days=7 + (self.days[-1] - self.days[0]) / len(self.days))
        if len(dates) and max(self.first - dates[0].date(), dates[-1].date() - self.last) > slack:
            lines.append(
                f"the benchmark runs only from {self.first} to {self.last}, so the figures against "
                "it leave out the rest of the run"
            )
        return lines


def chosen_of(market: Market, tickers: Collection[str] | None, benchmark: Any) -> Market:
    """Only these ``tickers``, if any are given, and a ``benchmark`` among the market's."""
    if not tickers:
        return market
    inside = isinstance(benchmark, Benchmark) and benchmark.among_prices
    name = benchmark.name if inside else benchmark if isinstance(benchmark, str) else ""
    own = [each for each in matched([name], market.tickers) if each in market.close]
    return market.select([*tickers, *own])


def set_apart(
    market: Market, given: "Benchmark | str | None", reading: ReadOptions | None = None
) -> tuple[Market, Benchmark | None]:
    """The prices without a benchmark that is one of their tickers, and its levels."""
    if given is None or (isinstance(given, Benchmark) and not given.among_prices):
        return market, given
    name = given if isinstance(given, str) else given.name
    if (ticker := matched([name], market.tickers)[0]) in market.close:
        if not (others := [each for each in market.tickers if each != ticker]):
            raise SettingError(f"{ticker} is the benchmark, which leaves nothing to trade")
        return market.select(others), Benchmark._of_market(market.select([ticker]), "", True)
    if isinstance(given, Benchmark):
        return market, given
    if not (name.startswith(YAHOO) or os.path.exists(os.path.expanduser(name))):
        raise SettingError(
            f"the benchmark {name} is no file, and none of the tickers {listing(market.tickers)}"
        )
    early = market.dates[0] if market.dates[0].year < 2000 else None  # before Yahoo's usual start
    return market, Benchmark.of(name, reading, early)


def _against(
    own: np.ndarray, theirs: np.ndarray, cash: np.ndarray, periods: float
) -> dict[str, float]:
    """The figures of our ``own`` returns against ``theirs``, where ``cash`` earns the third."""
    found = metrics.measure(theirs, periods, theirs - cash)
    figures = {name: found[name] for name in ("total_return", "annual_return", "volatility")}
    figures |= {name: found[name] for name in ("sharpe", "max_drawdown")}
    if len(own) < 2:
        return figures | dict.fromkeys(AGAINST, np.nan)
    (_, shared), (_, variance) = np.cov(own, theirs)
    beta = float(shared / variance) if variance > 1e-28 else np.nan

    def capture(bars: np.ndarray) -> float:
        ours, its = (metrics.measure(r[bars], periods)["annual_return"] for r in (own, theirs))
        return ours / its if its else np.nan

    values = (
        float((1 + (own - cash - beta * (theirs - cash)).mean()) ** periods - 1),
        beta,
        float((own - theirs).std(ddof=1) * np.sqrt(periods)),
        metrics.sharpe(own - theirs, periods),
        capture(theirs > 0),
        capture(theirs < 0),
    )
    return figures | dict(zip(AGAINST, values, strict=True))
