"""Checks that new prices are fresh and complete."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust.errors import StalePricesError
from bt_robust.market import Market
from bt_robust.paper.orders import owned
from bt_robust.paper.storage.store import Store
from bt_robust.validate import listing

LAG = 2
"""The bars for which a stock's missing prices are awaited."""


@dataclass(frozen=True)
class Tolerance:
    """Thresholds for stale, missing and restated prices. ``max_age`` is in calendar days."""

    max_age: int | None = None
    allow_missing: bool = False
    accept_restated: bool = False


def check_age(market: Market, today: dt.date, tolerance: Tolerance) -> None:
    """Refuse prices that end too long ago. Prices beyond ``today`` show that a gap is a holiday."""
    gaps = np.diff(market.dates[-21:].to_numpy()) / np.timedelta64(1, "D")
    allowed = tolerance.max_age
    if allowed is None:
        allowed = int(np.median(gaps) if len(gaps) else 1) + 3
    last = market.dates[-1].date()
    if (age := (today - last).days) > allowed:
        raise StalePricesError(
            f"the prices are stale: they end on {last}, {age} days before {today}, so nothing was "
            "traded; update them, or pass --as-of or a larger --max-age"
        )


def complete_bars(
    store: Store, market: Market, known: pd.DatetimeIndex, first: pd.Timestamp, allow_missing: bool
) -> tuple[pd.DatetimeIndex, list[str]]:
    """The ``known`` bars up to the last for which no stock is awaited, and any warnings.

    The run stops if that leaves none from ``first`` on, unless those stocks are often behind.
    """
    if not len(known) or known[-1] < first:
        return known, []
    ends, late = _last_prices(store, market, known, first)
    bars_after = {end: int((known > end).sum()) for end in set(ends.values())}
    gaps = {ticker: bars_after[end] for ticker, end in ends.items()}
    behind = store.get("behind") or {}
    lagging = late | {t for t in behind if t in ends and str(ends[t].date()) > behind[t]}
    stopped = sorted(ticker for ticker, gap in gaps.items() if gap > LAG)
    awaited = sorted(
        t for t, gap in gaps.items() if 0 < gap <= LAG and (t in lagging or not allow_missing)
    )
    ready = known[known <= min((ends[ticker] for ticker in awaited), default=known[-1])]
    idle = not len(ready) or ready[-1] < first
    if (idle and not {*awaited} <= {*behind, *late}) or (
        2 * len(stopped) > len(ends) and not allow_missing
    ):
        missing, state = sorted([*awaited, *stopped]), store.state
        held = [ticker for ticker in missing if state and ticker in state.shares]
        raise StalePricesError(
            f"prices are missing on {known[-1].date()} for {listing(missing)}"
            f"{f' (held: {listing(held)})' if held else ''}, so nothing was traded; update them, "
            "or pass --allow-missing if those stocks have stopped trading"
        )
    store.put("behind", {ticker: str(ends[ticker].date()) for ticker in awaited} or None)
    warnings = []
    if awaited:
        warnings.append(
            f"{'no new bar is complete: ' * idle}the bars after {ready[-1].date()} wait for the "
            f"prices of {listing(awaited)}"
        )
    if stopped and not (idle or allow_missing):
        warnings += store.keep_new_warnings(
            f"{ticker} has had no price since {ends[ticker].date()}, and the account goes on "
            "without it; if it was delisted, record that with --actions"
            for ticker in stopped
        )
    return ready, warnings


def _last_prices(
    store: Store, market: Market, known: pd.DatetimeIndex, first: pd.Timestamp
) -> tuple[dict[str, pd.Timestamp], set[str]]:
    """The last date of each stock that is still listed, and the stocks whose bar arrived late."""
    since = known[max(known.searchsorted(first) - 1, 0)]
    present = market.close.loc[since:].notna()
    live = present.columns[present.loc[: known[-1]].any()]
    ends, late = present[live].iloc[::-1].idxmax().to_dict(), set()
    if store.state is not None:
        stored = store.prices.market(2).close.iloc[-1]
        ends = dict.fromkeys(stored.dropna().index, stored.name) | ends
        late = {t for t in stored.index[stored.isna()] if t in live and present[t].iloc[0]}
    gone = {*market.close.columns[market.delistings.loc[: known[-1]].notna().any()]}
    gone |= {*store.setup.retired} - owned(store)
    return {ticker: end for ticker, end in ends.items() if ticker not in gone}, late
