"""Each rebalance's limits and targets, held against the shares that its orders really left."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bt_robust.audit.replay import carried, market_days, ordinals
from bt_robust.market import Market
from bt_robust.optimize.constraints.record import slack

if TYPE_CHECKING:
    from bt_robust.ledger.records import Ledger, Rebalance

BARRED = ("not for trading", "not in the universe")
"""The reasons for being left out that the user asked for."""
PENDING = 5
"""Orders placed within this many bars of the end may yet fill, and are taken as planned."""


@dataclass(frozen=True)
class Outcome:
    """The weights ``before`` and ``after`` a rebalance, both at the close that decided it."""

    entry: "Rebalance"
    before: dict[str, float]
    after: dict[str, float]


def outcomes_of(ledger: "Ledger", market: Market) -> list[Outcome]:
    """One for each rebalance that placed its orders."""
    entries = [entry for entry in ledger.rebalances if entry.status != "skipped"]
    if not entries:
        return []
    held = [_held_at(entry) for entry in entries]
    last = entries[-1]
    final: dict[str, float] = defaultdict(float)
    for fill in ledger.fills:
        final[fill.ticker] += fill.shares
    for action in ledger.actions:
        final[action.ticker] += action.shares_after - action.shares_before
    ends = [dict(shares) for shares in (*held[1:], final)]
    dates = ordinals(entries)
    for action in reversed(ledger.actions):  # back to the shares of the deciding day
        if (at := dates.searchsorted(action.date.toordinal()) - 1) >= 0:
            change = ends[at].get(action.ticker, 0) - action.shares_after
            ends[at][action.ticker] = action.shares_before + change / action.ratio
    if sum(day.date > last.date for day in ledger.days[-PENDING:]) < PENDING:
        ends[-1] = last.shares
    raised = ordinals([event for event in ledger.events if event.kind in ("withdrawal", "adopted")])
    for at in {*(dates.searchsorted(raised, "right") - 1).tolist()} - {-1}:
        ends[at] = entries[at].shares  # the trades since are no part of that rebalance

    rows, close = market_days(market).searchsorted(dates), market.close.to_numpy()
    closes = {
        ticker: carried(close[:, col, None])[rows, 0].tolist()
        for col, ticker in enumerate(market.tickers)
        if ticker in final or ticker in last.shares or ticker in held[-1]
    }

    def weights(shares: dict[str, float], at: int) -> dict[str, float]:
        value = entries[at].value
        return {t: n * closes[t][at] / value for t, n in shares.items() if n > 1e-9 and t in closes}

    return [
        Outcome(entry, weights(held[at], at), weights(ends[at], at))
        for at, entry in enumerate(entries)
        if entry.value > 0
    ]


def broken_limits(outcomes: list[Outcome], tickers: list[str]) -> list[str]:
    """A line for each kind of limit that was missed by more than whole lots excuse."""
    found: dict[str, list[tuple[float, int, str]]] = defaultdict(list)
    for at, outcome in enumerate(outcomes):
        if outcome.entry.limits:
            for kind, excess, what in _breaches(outcome, tickers):
                found[kind].append((excess, at, what))
    lines = []
    for kind, breaches in found.items():
        _, worst, what = max(breaches)
        count = len({at for _, at, _ in breaches})
        lines.append(
            f"{kind} was broken at {count} of {len(outcomes)} rebalances, at worst on "
            f"{outcomes[worst].entry.date}: {what}"
        )
    return lines


def _held_at(entry: "Rebalance") -> dict[str, float]:
    shares, orders = entry.shares, entry.orders
    return {ticker: shares.get(ticker, 0) - orders.get(ticker, 0) for ticker in shares | orders}


def _breaches(outcome: Outcome, tickers: list[str]) -> Iterator[tuple[str, float, str]]:
    """The limit, the amount by which it is missed, and the words for that."""
    entry, before, after = outcome.entry, outcome.before, outcome.after
    limits = entry.limits

    def over(value: float, limit: float) -> bool:
        return bool(value > limit + slack(limit) + 1e-9)

    def under(value: float, limit: float) -> bool:
        return bool(value < limit - slack(limit) - 1e-9)

    def stock(ticker: str, limit: float) -> str:
        why = "it could not trade" if ticker in entry.frozen else entry.left_out.get(ticker)
        because = f" ({why})" if why else ""
        return f"{ticker} had {after.get(ticker, 0):.1%} against {limit:.1%}{because}"

    caps, floors, least = (
        limits.get("upper", {}),
        limits.get("lower", {}),
        limits.get("min_weight", 0),
    )
    for ticker, weight in after.items():
        if caps and weight > (cap := caps.get(ticker, caps.get("*", 1))) and over(weight, cap):
            yield "the cap on a weight (Bounds or DaysOfVolume)", weight - cap, stock(ticker, cap)
        if least and under(weight, least):
            yield "the MinWeight limit", least - weight, stock(ticker, least)
    for ticker in tickers if "*" in floors else floors:
        floor, weight = floors.get(ticker, floors.get("*")), after.get(ticker, 0)
        if under(weight, floor) and entry.left_out.get(ticker) not in BARRED:
            yield "the floor on a weight (Bounds)", floor - weight, stock(ticker, floor)
    for group in limits.get("groups", ()):
        weight, low, high = (
            sum(after.get(t, 0) for t in group["tickers"]),
            group["lower"],
            group["upper"],
        )
        if over(weight, high) or under(weight, low):
            what = f"{group['name']} had {weight:.1%} against {low:.1%} to {high:.1%}"
            yield "a GroupLimit", max(weight - high, low - weight), what
    if (most := limits.get("max_holdings")) and len(after) > most:
        yield "the MaxHoldings limit", len(after) - most, f"{len(after)} stocks against {most}"
    if (share := limits.get("cash_share")) and under(cash := 1 - sum(after.values()), share):
        yield "the CashShare limit", share - cash, f"{cash:.1%} was cash against {share:.1%}"
    if "turnover" not in limits and "band" not in limits:
        return
    changes = {t: after.get(t, 0) - before.get(t, 0) for t in before | after}
    sold = -float(np.minimum(list(changes.values()), 0).sum())
    if (limit := limits.get("turnover")) is not None and over(sold, limit):
        yield "the Turnover limit", sold - limit, f"{sold:.1%} was sold against {limit:.1%}"
    for ticker, change in changes.items() if (band := limits.get("band", 0)) else ():
        if ticker in entry.orders and abs(change) > 1e-9 and under(abs(change), band):
            what = f"{ticker} changed by {abs(change):.1%} against {band:.1%}"
            yield "the band", band - abs(change), f"{what}, for a constraint or to invest cash"
