"""Where a run whose books add up still did not do what was asked."""

import datetime as dt
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from bt_robust.audit.breaches import broken_limits, outcomes_of
from bt_robust.audit.replay import market_days, ordinals
from bt_robust.market import Market
from bt_robust.optimize.constraints.base import Outcome
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.ledger.records import Ledger

FAR = 0.1
"""Holdings that fall short of their targets by this share of the account are another portfolio."""
IDLE = 0.05
"""Leaving this share in cash instead of in the targets is worth a warning too."""
MOSTLY_CASH, LONG_SHARE, LONG_BARS = 0.5, 0.25, 10

UNFILLED = {
    "capped": "held to the limit on volume",
    "locked": "kept from a bar locked at its price limit",
    "expired": "expired unfilled",
    "rejected": "rejected by the broker",
}


def warnings_of(ledger: "Ledger", market: Market) -> list[str]:
    """Broken limits, missed targets, time in cash and unbuyable stocks, the most serious first."""
    outcomes = outcomes_of(ledger, market)
    lines = broken_limits(outcomes)
    opened_with_shares = any(each.before for each in outcomes[:1])
    if not (ledger.count("fills") or opened_with_shares) and ledger.count("days") > 1:
        wanted = any(entry.targets and not entry.shares for entry in ledger.rebalances)
        lines.append("nothing was traded" + ("; the cash buys no whole lot" if wanted else ""))
    else:
        lines += _missed_targets(outcomes) + _time_in_cash(ledger)
    if skipped := [entry for entry in ledger.rebalances if entry.status == "skipped"]:
        lines.append(
            f"{len(skipped)} rebalances kept the holdings, first on {skipped[0].date}: "
            f"{skipped[0].note}"
        )
    return lines + _never_bought(ledger, market, outcomes)


def adjustments(ledger: "Ledger") -> list[str]:
    """A line for each kind of note on the rebalances, so that no kind hides another."""
    kinds: dict[str, list[str]] = {}
    for entry in ledger.rebalances:
        for note in entry.note.split("; ") if entry.note and entry.status != "skipped" else ():
            kinds.setdefault(" ".join(note.split()[:3]).partition(":")[0], []).append(
                f"{entry.date}: {note}"
            )
    return [
        f"{len(notes)} rebalances were adjusted, first on {notes[0]}" for notes in kinds.values()
    ]


def warnings_before_fills(ledger: "Ledger", market: Market) -> list[str]:
    """Those of :func:`warnings_of` that a rebalance shows before its orders fill."""
    outcomes = outcomes_of(ledger, market)
    return broken_limits(outcomes) + _missed_targets(outcomes)


def unfilled(ledger: "Ledger") -> list[str]:
    """A line on the orders that the market would not fill as they were placed, if any."""
    counts = Counter(event.kind for event in ledger.events)
    parts = [f"{counts[kind]} {what}" for kind, what in UNFILLED.items() if counts[kind]]
    return [f"orders: {', '.join(parts)}"] if parts else []


def _missed_targets(outcomes: list[Outcome]) -> list[str]:
    gaps = [_gap(each) for each in outcomes]
    if not (count := sum(gap > 0 for gap in gaps)):
        return []
    often = f"at {count} of {len(gaps)} rebalances, " if len(gaps) > 1 else ""
    return [
        f"{often}the cash, the lots or the volume were too little "
        f"to buy the targets: {max(gaps):.0%} of the account was missed on "
        f"{outcomes[int(np.argmax(gaps))].entry.date}"
    ]


def _gap(outcome: Outcome) -> float:
    """The share of the account by which holdings fall short of their targets, if that is much."""
    entry, _, after, _ = outcome
    if "drift" in entry.limits and not entry.orders and outcome.before:
        return 0.0
    missing = [
        w - after.get(t, 0) if w > 0 else after.get(t, 0) - w for t, w in entry.targets.items()
    ]
    gap = sum([lack for lack in missing if lack > 0])
    gross = sum(map(abs, entry.targets.values()))
    idle, size = gross - sum(map(abs, after.values())), max(gross, 1)
    return gap if gap > FAR * size or idle > IDLE * size else 0.0


def _time_in_cash(ledger: "Ledger") -> list[str]:
    if ledger.may_short:
        return []  # the proceeds of short sales are cash that is not idle
    shares = [
        1 - sum(e.targets.values())
        if e.limits.keys() & {"max_loss", "drawdown_limit"}
        else e.limits.get("cash_share", max(1 - e.limits.get("net", 1), 0))
        for e in ledger.rebalances
    ]
    asked = max(shares, default=0)
    if asked > 0.99:
        return []  # a limit asked for nothing but cash
    share = asked + MOSTLY_CASH * (1 - asked)
    days, cash, value = (ledger.column("days", name) for name in ("date", "cash", "value"))
    idle = [*map(dt.date.fromordinal, days[cash > share * value].tolist())]
    if len(idle) < max(LONG_BARS, min(LONG_SHARE * len(days), 252)):
        return []
    return [
        f"over {share:.0%} of the account was in cash on {len(idle)} of {len(days)} bars, "
        f"between {idle[0]} and {idle[-1]}, which dilutes its return and its risk"
    ]


def _never_bought(ledger: "Ledger", market: Market, outcomes: list[Outcome]) -> list[str]:
    if not ledger.rebalances:
        return []
    listed = market_days(market)[market.close.notna().to_numpy().argmax(axis=0)]
    chances = len(ledger.rebalances) - ordinals(ledger.rebalances).searchsorted(listed)
    refusals = Counter(ticker for entry in ledger.rebalances for ticker in entry.left_out)
    last = ledger.rebalances[-1]
    never = {
        ticker: last.left_out[ticker]
        for ticker, count in zip(market.tickers, chances.tolist(), strict=True)
        if ticker in last.left_out and refusals[ticker] >= count and not last.barred(ticker)
    }
    wanted = {t for each in outcomes for t, w in each.entry.targets.items() if abs(w) > 0.01}
    held = {ticker for each in outcomes for ticker in each.after}
    if ledger.count("fills"):
        never |= dict.fromkeys(sorted(wanted - held), "no lot of it could be had")
    reasons = listing((f"{ticker} ({why})" for ticker, why in never.items()), 4)
    return [f"could never be bought: {reasons}"] if never else []
