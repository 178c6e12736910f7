"""How an outside broker's fills compare with the plan."""

import math
from bisect import bisect_left
from typing import Any

import pandas as pd

from bt_robust.allocation.shares import tidy
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market


def slippage_of(ledger: Ledger, market: Market) -> dict[str, Any]:
    """What the fills of each rebalance's orders cost beyond the close that decided them.

    ``amount`` is that in money, below zero for a gain, and ``rate`` its share of the planned value.
    ``unplanned`` counts the fills that no order of the rebalance before them asked for.
    """
    plans = [entry for entry in ledger.rebalances if entry.status != "skipped"]
    dates, left = [plan.date for plan in plans], [dict(plan.orders) for plan in plans]
    scale = (market.splits * market.rights).cumprod()
    close = market.last_close * scale
    rows: list[dict[str, Any]] = []
    for fill in ledger.fills:
        at = bisect_left(dates, fill.date) - 1
        if at < 0 or left[at].get(fill.ticker, 0) * fill.shares <= 0:
            continue
        decided, filled = pd.Timestamp(dates[at]), pd.Timestamp(fill.date)
        ratio = scale.at[filled, fill.ticker] / scale.at[decided, fill.ticker]
        shares = tidy(min(fill.shares, left[at][fill.ticker] * ratio, key=abs))
        left[at][fill.ticker] = tidy(left[at][fill.ticker] - shares / ratio)
        planned = close.at[decided, fill.ticker] / scale.at[filled, fill.ticker]
        row = {"date": fill.date, "ticker": fill.ticker, "shares": shares, "price": fill.price}
        rows.append(row | {"planned_price": planned, "slippage": shares * (fill.price - planned)})
    amount = math.fsum(row["slippage"] for row in rows)
    worth = math.fsum(abs(row["shares"]) * row["planned_price"] for row in rows)
    return {
        "amount": amount,
        "rate": amount / worth if worth else None,
        "unplanned": len(ledger.fills) - len(rows),
        "fills": rows,
    }
