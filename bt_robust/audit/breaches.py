"""Each rebalance's limits and targets, held against the shares that its orders really left."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bt_robust.audit.replay import BLOCK_CELLS, last_closes, market_days, ordinals
from bt_robust.market import Market
from bt_robust.optimize.constraints.base import Breach, Outcome, under
from bt_robust.optimize.constraints.record import Limits
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.ledger.records import Ledger, Rebalance

GOING = ("not in the universe", "excluded")
PENDING = 5
"""Orders placed within this many bars of the end may yet fill, and are taken as planned."""
BETWEEN = ("withdrawal", "adopted", "drawdown")
"""The events that mark trades between rebalances."""
OPTIONS = {
    "the cap on a weight": "max_weight, weight_cap under recommended, "
    "active_weight or days_of_volume",
    "a GroupLimit": "group_limit",
}
"""The options behind each limit whose name does not give them away."""


def outcomes_of(ledger: "Ledger", market: Market) -> list[Outcome]:
    """One for each rebalance that placed its orders."""
    entries = [entry for entry in ledger.rebalances if entry.status != "skipped"]
    if not entries:
        return []
    held = [_held_at(entry) for entry in entries]
    last = entries[-1]
    final: dict[str, float] = defaultdict(float)
    for ticker, size in zip(
        *(ledger.column("fills", n).tolist() for n in ("ticker", "shares")), strict=True
    ):
        final[ticker] += size
    for action in ledger.actions:
        final[action.ticker] += action.shares_after - action.shares_before
    ends = [dict(shares) for shares in (*held[1:], final)]
    dates = ordinals(entries)
    for action in reversed(ledger.actions):  # back to the shares of the deciding day
        if (at := dates.searchsorted(action.date.toordinal()) - 1) >= 0:
            change = ends[at].get(action.ticker, 0) - action.shares_after
            ends[at][action.ticker] = action.shares_before + change / action.ratio
    if (ledger.column("days", "date") > last.date.toordinal()).sum() < PENDING:
        ends[-1] = last.shares
    raised = ordinals([event for event in ledger.events if event.kind in BETWEEN])
    # A margin call comes before any rebalance of its own day.
    calls = ordinals([event for event in ledger.events if event.kind == "margin call"]) - 1
    for at in {*(dates.searchsorted([*raised, *calls], "right") - 1).tolist()} - {-1}:
        ends[at] = entries[at].shares  # the trades since are no part of that rebalance

    rows = market_days(market).searchsorted(dates)
    tickers, closes = market.tickers, dict[str, list[float]]()
    cols = [c for c, t in enumerate(tickers) if t in final or t in last.shares or t in held[-1]]
    for first in range(0, len(cols), step := max(BLOCK_CELLS // len(market.dates), 1)):
        block = last_closes(market, some := cols[first : first + step])[rows].T.tolist()
        closes |= {tickers[col]: each for col, each in zip(some, block, strict=True)}

    def weights(shares: dict[str, float], at: int) -> dict[str, float]:
        value = entries[at].value
        return {
            t: n * closes[t][at] / value for t, n in shares.items() if abs(n) > 1e-9 and t in closes
        }

    return [
        Outcome(entry, weights(held[at], at), weights(ends[at], at), tickers)
        for at, entry in enumerate(entries)
        if entry.value > 0
    ]


def broken_limits(outcomes: list[Outcome]) -> list[str]:
    """A line for each kind of limit that was missed by more than whole lots excuse."""
    found: dict[str, list[tuple[float, int, str]]] = defaultdict(list)
    for at, outcome in enumerate(outcomes):
        if outcome.entry.limits:
            for kind, excess, what in _breaches(outcome):
                found[kind].append((excess, at, what))
    lines = []
    for kind, breaches in found.items():
        _, worst, what = max(breaches)
        count = len({at for _, at, _ in breaches})
        often = f"at {count} of {len(outcomes)} rebalances, at worst " if len(outcomes) > 1 else ""
        entry, why = outcomes[worst].entry, ""
        if kind in OPTIONS:
            kept = entry.limits.get("buy_only") and kind == "the cap on a weight"
            why = "; it was kept because of buy_only" if kept else f" (see {OPTIONS[kind]})"
        lines.append(f"{kind} was broken {often}on {entry.date}: {what}{why}")
    return lines


def _held_at(entry: "Rebalance") -> dict[str, float]:
    shares, orders = entry.shares, entry.orders
    return {ticker: shares.get(ticker, 0) - orders.get(ticker, 0) for ticker in shares | orders}


def _breaches(outcome: Outcome) -> Iterator[Breach]:
    entry, before, after, _ = outcome
    limits = Limits.from_record(entry.limits)
    for constraint in limits.constraints():
        yield from constraint.breaches(outcome)
    if limits.max_sold is not None:
        going = [t for t in after if entry.left_out.get(t) in GOING and t not in entry.frozen]
        if (left := sum(abs(after[ticker]) for ticker in going)) > 0.005:
            cause = "buy_only" if limits.buy_only else "turnover"
            yield Breach("the universe", left, f"{cause} kept {left:.1%} in {listing(going)}")
    for ticker in entry.orders if limits.band else ():
        change = abs(after.get(ticker, 0) - before.get(ticker, 0))
        if change > 1e-9 and under(change, limits.band):
            what = f"{ticker} changed by {change:.1%} against {limits.band:.1%}"
            detail = f"{what}, for a constraint or to invest cash"
            yield Breach("the band", limits.band - change, detail)
