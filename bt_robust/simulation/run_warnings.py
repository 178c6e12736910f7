"""The warnings on a run: what a reader should know before trusting its figures."""

from collections import Counter

import numpy as np
import pandas as pd

from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.market.findings import SERIOUS
from bt_robust.validate import listing

LARGE = 0.25
EVENTS = {
    "trimmed": "trimmed to the cash or to whole lots",
    "delayed": "delayed by a day without trades",
    "capped": "held to the volume cap",
    "expired": "expired unfilled",
}


def run_warnings(ledger: Ledger, market: Market, shares: pd.DataFrame) -> list[str]:
    """A line for each kind of doubt, the most serious first. ``shares`` is dates by tickers."""
    lines = []
    overnight = shares.shift(fill_value=0)
    crossed = [
        f"{found.ticker} {found.date}"
        for found in market.findings
        if found.kind in SERIOUS
        and found.ticker in overnight
        and overnight[found.ticker].get(pd.Timestamp(found.date), 0)
    ]
    if crossed:
        lines.append(
            f"held through a jump that no corporate action explains ({listing(crossed, 4)}); if "
            "that was a split or an error, the result is false: record it with --actions"
        )
    if large := _large_fills(ledger, market):
        lines.append(
            f"{large} of {len(ledger.fills)} fills took over {LARGE:.0%} of their day's volume, "
            "and would have moved the price; --volume-cap limits them"
        )
    if not ledger.fills and len(ledger.days) > 1:
        wanted = any(entry.targets and not entry.shares for entry in ledger.rebalances)
        lines.append("nothing was traded" + ("; the cash buys no whole lot" if wanted else ""))
    elif coarse := sum(_far_from_target(e.targets, e.shares) for e in ledger.rebalances):
        lines.append(f"at {coarse} rebalances, the cash was too little to buy every target in lots")
    if skipped := [entry for entry in ledger.rebalances if entry.status == "skipped"]:
        lines.append(
            f"{len(skipped)} rebalances kept the holdings, first on {skipped[0].date}: "
            f"{skipped[0].note}"
        )
    if noted := [entry for entry in ledger.rebalances if entry.note and entry.status != "skipped"]:
        lines.append(
            f"{len(noted)} rebalances were adjusted, first on {noted[0].date}: {noted[0].note}"
        )
    if local := sum(entry.status == "local" for entry in ledger.rebalances):
        lines.append(f"{local} of {len(ledger.rebalances)} solutions are not proven global optima")
    if gone := [action.ticker for action in ledger.actions if action.kind == "delisting"]:
        lines.append(f"paid out as delisted: {listing(gone)}")
    if stuck := ledger.rebalances and ledger.rebalances[-1].frozen:
        lines.append(f"could not be traded at the last rebalance: {listing(stuck)}")
    if rights := sum(action.kind == "rights" for action in ledger.actions):
        lines.append(f"{rights} rights or bonus issues were taken as extra shares of equal value")
    if counts := Counter(event.kind for event in ledger.events):
        lines.append(
            "orders: " + ", ".join(f"{counts[k]} {EVENTS.get(k, k)}" for k in sorted(counts))
        )
    return lines


def _large_fills(ledger: Ledger, market: Market) -> int:
    rows = market.dates.get_indexer(pd.DatetimeIndex([fill.date for fill in ledger.fills]))
    cols = market.close.columns.get_indexer([fill.ticker for fill in ledger.fills])
    sizes = np.abs([fill.shares for fill in ledger.fills])
    return int((sizes > LARGE * market.volume.to_numpy()[rows, cols]).sum())


def _far_from_target(targets: dict[str, float], shares: dict[str, float]) -> bool:
    """Whether stocks that got no share at all make up over a tenth of the target."""
    return sum(weight for ticker, weight in targets.items() if ticker not in shares) > 0.1
