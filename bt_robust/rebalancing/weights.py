"""Checking a strategy's target weights, and cutting them to what may be held."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import DataError
from bt_robust.optimize.problem import DUST
from bt_robust.optimize.solution import WeightArray
from bt_robust.rebalancing.permits import Permits
from bt_robust.rebalancing.screen import SOLD_OUT
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.reductions import highest, lowest
from bt_robust.validate import listing


def leavers(snapshot: Snapshot) -> set[str]:
    """The holdings that have left the universe or are excluded, and can be sold."""
    gone = {name for name, why in snapshot.left_out.items() if why in SOLD_OUT}
    return gone.intersection(snapshot.holdings).difference(snapshot.frozen)


def permitted_weights(
    targets: Any,
    snapshot: Snapshot,
    columns: Mapping[str, int],
    strategy: str,
    slowed: bool,
    permits: Permits,
    leverage: float | None,
) -> tuple[np.ndarray, list[str]]:
    """The weights by column, and a note for each way in which they differ from ``targets``.

    A stock that is left out may not grow, a frozen one keeps its weight, and the rest are scaled
    down if they do not fit beside it, or within the ``leverage``. Weights that make no sense are an
    error of ``strategy``. A stock that has left the universe is sold, unless sales are ``slowed``
    by a limit on turnover.
    """
    if isinstance(targets, pd.Series):
        targets = WeightArray(targets.to_numpy(), targets.index)
    elif not isinstance(targets, (WeightArray, Mapping)):
        kind = type(targets).__name__
        raise DataError(f"{strategy} on {snapshot.date} gave a {kind}, not weights by ticker")
    holdings, notes, unsold = snapshot.holdings, list[str](), 0.0
    if (weights := _as_offered(targets, snapshot, permits)) is None:
        weights, notes, unsold = _one_by_one(targets, snapshot, columns, strategy, slowed, permits)
    kept, scale = [holdings[ticker] for ticker in snapshot.frozen], 1.0
    if not permits.loans:
        # Shorts that cannot be made leave the rest too large, which is no fault of the strategy.
        asked = (total := float(weights.sum())) - unsold
        if asked > 1.02 and asked > 1.02 * sum(holdings.values()):
            raise DataError(
                f"{strategy} on {snapshot.date} gave weights that add up to {asked:g}; the most "
                "is 1, unless leverage and net allow more"
            )
        if total > (room := max(1 - sum(kept), 0)) + 1e-6:
            scale = room / total
    if leverage is not None:
        gross, room = np.abs(weights).sum(), max(leverage - sum(map(abs, kept)), 0)
        scale = min(scale, room / gross) if gross > room + 1e-6 else scale
    if scale < 1:
        weights *= scale
        notes.append(f"the weights were scaled by {scale:.4f} to fit")
    for ticker in snapshot.frozen:
        weights[columns[ticker]] = holdings[ticker]
    return weights, notes


def _as_offered(targets: Any, snapshot: Snapshot, permits: Permits) -> np.ndarray | None:
    """The weights by column, if ``targets`` lists the stocks on offer and all may be had."""
    if isinstance(targets, WeightArray):
        given, same = targets.values, targets.tickers.equals(snapshot._offered)
    else:
        same = list(targets) == snapshot.tickers
        given = np.array([*targets.values()] if same else [])
    if not (same and given.dtype == float and highest(sizes := np.abs(given)) < math.inf):
        return None
    if lowest(given) < -DUST and (permits.no_short or not permits.shorts):
        return None
    weights = np.zeros(len(snapshot._eligible))
    weights[snapshot._eligible] = np.where(sizes > DUST, given, 0.0)
    return weights


def _one_by_one(
    targets: Any,
    snapshot: Snapshot,
    columns: Mapping[str, int],
    strategy: str,
    slowed: bool,
    permits: Permits,
) -> tuple[np.ndarray, list[str], float]:
    """The weights by column, notes on those refused, and the short sales that are not made."""
    if isinstance(targets, WeightArray):
        given = zip(targets.tickers.tolist(), targets.values.tolist(), strict=True)
    else:
        given = targets.items()
    offered, frozen, holdings = set(snapshot.tickers), set(snapshot.frozen), snapshot.holdings
    found, refused, unsold = [0.0] * len(columns), defaultdict(list), 0.0
    skipped = frozen if slowed else frozen | leavers(snapshot)
    for ticker, weight in given:
        if weight == 0:
            continue
        if ticker in offered and DUST < weight < math.inf:  # the usual case
            found[columns[ticker]] = weight
            continue
        if ticker in skipped:
            unsold -= weight if weight < 0 else 0.0
            continue
        if ticker not in columns or not -np.inf < weight < np.inf:
            raise DataError(
                f"{strategy} on {snapshot.date} gave {ticker} the weight {weight}; weights must be "
                "finite, and for known tickers"
            )
        if weight < -DUST and weight < (short := min(holdings.get(ticker, 0.0), 0.0)):
            if not permits.shorts:
                raise DataError(
                    f"{strategy} on {snapshot.date} gave {ticker} the negative weight {weight}; "
                    "short sales need shorts=True (--shorts), or a leverage such as 1.6"
                )
            if ticker not in offered or ticker in permits.no_short:
                why = "in no_short" if ticker in offered else "left out"
                refused[f"not sold short, being {why}"].append(ticker)
                unsold, weight = unsold + short - weight, short
        elif ticker not in offered and weight > (long := max(holdings.get(ticker, 0.0), 0.0)):
            refused["not bought, being left out"].append(ticker)
            weight = long
        found[columns[ticker]] = weight if abs(weight) > DUST else 0.0
    notes = [f"{what}: {listing(tickers)}" for what, tickers in refused.items()]
    return np.array(found, dtype=float), notes, unsold
