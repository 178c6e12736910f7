"""Checks that new prices are fresh and complete, and agree with those that were acted on."""

import datetime as dt
import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust.errors import StalePricesError
from bt_robust.market import Market
from bt_robust.paper.store import Store
from bt_robust.validate import listing

COMPARED = ("open", "close", "splits", "rights", "dividends")
RESCALED = 1.25
"""A last close that is restated by more than this factor means another scale, not a correction."""


@dataclass(frozen=True)
class Tolerance:
    """What a run lets pass. ``max_age`` is in days: by default, a bar and a long weekend."""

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


def check_complete(
    market: Market, before: pd.Series, new: pd.DatetimeIndex, held: set[str]
) -> None:
    """Refuse new bars on which a stock's prices stop. ``before`` has the closes before them."""
    live = {*before.dropna().index, *market.close.columns[market.close.loc[new].notna().any()]}
    delisted = market.delistings.loc[: new[-1]].notna().any()
    goes_on = market.close.loc[new[-1] :].notna().any() | delisted
    missing = sorted(ticker for ticker in live if not goes_on.get(ticker, False))
    if missing:
        owned = f" (held: {listing(sorted(held & {*missing}))})" if held & {*missing} else ""
        raise StalePricesError(
            f"prices are missing on {new[-1].date()} for {listing(missing)}{owned}, so nothing was "
            "traded; update them, or pass --allow-missing if those stocks have stopped trading"
        )


def digests(market: Market, dates: pd.DatetimeIndex) -> dict[str, str]:
    """A digest of each ticker's history between the first and the last of these dates."""
    rows = market.dates.slice_indexer(dates[0], dates[-1])
    cube = np.stack([getattr(market, name).to_numpy()[rows].T for name in COMPARED], axis=1)
    cube = np.nan_to_num(cube, copy=False)
    return {
        t: hashlib.sha256(part.tobytes()).hexdigest()
        for t, part in zip(market.tickers, cube, strict=True)
    }


def review_history(store: Store, market: Market, tolerance: Tolerance) -> list[str]:
    """Report where the source now disagrees with the prices that were acted on.

    A split or dividend that arrives late is queued for the next bar, if the holding is unchanged.
    """
    dates, seen = store.prices.dates(), store.prices.digests()
    now = digests(market, dates)
    changed = {t: now[t] for t in seen if t in now and now[t] != seen[t]}
    if not changed:
        return []
    kept, notices = store.prices.market(tickers=list(changed)), []
    common = dates[(dates >= market.dates[0]) & (dates <= market.dates[-1])]
    late = store.get("late_actions") or []
    for ticker in changed:
        old, new = (
            pd.DataFrame({name: getattr(each, name)[ticker] for name in COMPARED}).reindex(common)
            for each in (kept, market)
        )
        differs = pd.DataFrame(~np.isclose(old, new, 1e-6, 0, True), common, COMPARED)
        if not differs.any(axis=None):
            continue
        _check_scale(ticker, old["close"], new["close"], tolerance)
        days = common[differs.any(axis=1)]
        name = "close" if differs.loc[days[-1], "close"] else differs.loc[days[-1]].idxmax()
        notices += store.notify(
            [
                f"restated history: {ticker} differs on {len(days)} past bars, last on "
                f"{days[-1].date()} ({name} {new[name][days[-1]]:.10g}, was "
                f"{old[name][days[-1]]:.10g}); past fills and prices stand"
            ]
        )
        for table, neutral in (("splits", 1), ("rights", 1), ("dividends", 0)):
            for day in common[differs[table] & (old[table] == neutral) & new[table].notna()]:
                told = store.notify([f"{ticker}'s {table} entry of {day.date()} arrived late"])
                if told and _held_unchanged(store, ticker, day.date()):
                    late.append([ticker, table, float(new[table][day])])
                    told = [f"{told[0]}, and is applied on the next bar"]
                notices += told
    store.put("late_actions", late)
    store.prices.set_digests(changed)
    return notices


def apply_late_actions(store: Store, market: Market, new: pd.DatetimeIndex) -> None:
    """Put each queued action on its stock's first new bar."""
    waiting = []
    for ticker, table, value in store.get("late_actions") or []:
        day = market.close[ticker].loc[new].first_valid_index() if ticker in market.close else None
        if day is None:
            waiting.append([ticker, table, value])
        else:
            store.prices.set_action(ticker, day.date(), table, value)
    store.put("late_actions", waiting)


def _held_unchanged(store: Store, ticker: str, since: dt.date) -> bool:
    """Whether today's holding is the one that was entitled to an action on that date."""
    changes = [*store.records("fills"), *(a for a in store.records("actions") if a.ratio != 1)]
    held = store.state is not None and ticker in store.state.shares
    return held and not any(each.ticker == ticker and each.date >= since for each in changes)


def _check_scale(ticker: str, old: pd.Series, new: pd.Series, tolerance: Tolerance) -> None:
    ratios = (new / old).dropna()
    if (
        len(ratios)
        and not 1 / RESCALED <= ratios.iloc[-1] <= RESCALED
        and not tolerance.accept_restated
    ):
        day = ratios.index[-1]
        raise StalePricesError(
            f"restated history: {ticker}'s close of {day.date()} is now {new[day]:g}, and was "
            f"{old[day]:g}, so nothing was traded; if a split rescaled it, record the split in the "
            "prices or the actions file, or else pass --accept-restated"
        )
