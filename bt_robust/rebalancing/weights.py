"""Checking a strategy's target weights, and cutting them to what may be held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import DataError
from bt_robust.optimize.problem import DUST
from bt_robust.rebalancing.screen import SOLD_OUT
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.validate import listing


def leavers(snapshot: Snapshot) -> set[str]:
    """The holdings that have left the universe or are excluded, and can be sold."""
    gone = {name for name in snapshot.holdings if snapshot.left_out.get(name) in SOLD_OUT}
    return gone.difference(snapshot.frozen)


def permitted_weights(
    targets: Any, snapshot: Snapshot, columns: Mapping[str, int], strategy: str, slowed: bool
) -> tuple[np.ndarray, list[str]]:
    """The weights by column, and a note for each way in which they differ from ``targets``.

    A stock that is left out may not grow, a frozen one keeps its weight, and the rest are scaled
    down if they do not fit beside it. Weights that make no sense are an error of ``strategy``.
    One that has left the universe is sold, unless sales are ``slowed`` by a limit on turnover.
    """
    who = f"{strategy} on {snapshot.date}"
    if isinstance(targets, pd.Series):
        given = zip(targets.index.tolist(), targets.tolist(), strict=True)
    elif isinstance(targets, Mapping):
        given = zip(targets.keys(), targets.values(), strict=True)
    else:
        raise DataError(f"{who} gave a {type(targets).__name__}, not weights by ticker")
    offered, frozen, holdings = set(snapshot.tickers), set(snapshot.frozen), snapshot.holdings
    weights, refused = np.zeros(len(columns)), []
    sold = () if slowed else leavers(snapshot)
    for ticker, weight in given:
        if weight == 0 or ticker in frozen or ticker in sold:
            continue
        if ticker not in columns or not -DUST < weight < np.inf:
            raise DataError(
                f"{who} gave {ticker} the weight {weight}; weights must be finite, not "
                "negative (there are no short sales), and for known tickers"
            )
        if ticker not in offered and weight > holdings.get(ticker, 0.0):
            weight = holdings.get(ticker, 0.0)
            refused.append(ticker)
        weights[columns[ticker]] = weight if weight > DUST else 0.0
    notes = [f"not bought, being left out: {listing(refused)}"] if refused else []
    if (total := weights.sum()) > 1.02 * max(sum(holdings.values()), 1):
        raise DataError(f"{who} gave weights that add up to {total:g}; the most is 1")
    room = snapshot.free
    if total > room + 1e-6:
        weights *= room / total
        notes.append(f"the weights were scaled by {room / total:.4f} to fit")
    for ticker in frozen:
        weights[columns[ticker]] = holdings[ticker]
    return weights, notes
