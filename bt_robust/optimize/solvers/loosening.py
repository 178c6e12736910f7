"""Loosening linear and discrete limits that clash, by as little as will admit a portfolio.

Frozen holdings and the turnover never give way. Caps come before floors, and floors before
investing the cash. No weight moves further outside its bounds than it already is.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bt_robust.errors import SolverError
from bt_robust.highs import Rows, minimise
from bt_robust.optimize.problem import DUST, Region, short_weight

CAP, SHORT, FLOOR, IDLE = 1.0, 0.5, 0.3, 0.01
"""The cost of a unit of weight above a cap, short beyond the leverage, below a floor, and idle."""
ROOM = 1e-8
"""Added to each loosened limit, so that the solvers have a region with an inside."""


def loosened(region: Region) -> Region:
    """The region, widened to take in the portfolio that misses its limits by least."""
    if (x := _nearest(region)) is None and region.is_discrete:
        x = _nearest(region := _on_largest_holdings(region))
    if x is None:
        raise SolverError("HiGHS found no portfolio, not even the one that is held")
    least = np.minimum(np.minimum(region.lower, region.holdings), 0)
    x = np.where(np.abs(x - region.holdings) < DUST, region.holdings, np.maximum(x, least))
    lower = np.where(x < region.lower - DUST, np.maximum(x - ROOM, least), region.lower)
    if region.max_short is not None and short_weight(x) > region.max_short:
        region = replace(region, max_short=short_weight(x) + ROOM)
    upper = np.where(x > region.upper + DUST, x + ROOM, region.upper)
    groups = [
        (members, min(low, members @ x - ROOM), max(high, members @ x + ROOM))
        for members, low, high in region.groups
    ]
    invested = region.invested if abs(x.sum() - region.invested) < DUST else float(x.sum())
    return replace(region, lower=lower, upper=upper, groups=groups, invested=invested)


def least_invested(region: Region) -> float:
    """The smallest share that can be invested within the floors and the turnover."""
    x = _nearest(replace(region, invested=0.0), floor=1e3 * CAP)
    return region.invested if x is None else min(float(x.sum()), region.invested)


def _nearest(region: Region, floor: float = FLOOR) -> np.ndarray | None:
    from scipy import sparse

    size, held, (members, least, most) = len(region.tickers), region.holdings, region.group_rows()
    # The cash share is one more group, of all stocks.
    members = sparse.csr_matrix(np.vstack([members, np.ones(size)]))
    signed = region.signed
    least, most = np.append(least, region.invested * signed), np.append(most, region.invested)
    sizes = [size] * 5 + [len(least)] * 2 + [size * signed, int(signed)]
    blocks: list[Any] = [
        sparse.eye(count, sum(sizes), sum(sizes[:at]), format="csr") if count else None
        for at, count in enumerate(sizes)
    ]
    x, sold, owned, over, under, above, below, short, excess = blocks
    ones, top = sparse.csr_matrix(np.ones(size)), np.maximum(region.upper, held)
    rows = [
        Rows(x - over, upper=region.upper),
        Rows(x + under, lower=region.lower),
        Rows(members @ x - above, upper=most),
        Rows(members @ x + below, lower=least),
        Rows(ones @ x, upper=max(1.0, held.sum(), region.invested)),
    ]
    bottom = np.minimum.reduce([region.lower, region.upper, held])
    if region.max_short is not None:
        rows += [Rows(x + short, lower=0), Rows(ones @ short - excess, upper=region.max_short)]
    if region.max_sold is not None:
        rows += [Rows(x + sold, lower=held), Rows(ones @ sold, upper=region.max_sold)]
    if region.is_discrete:
        smallest = np.where(bottom < 0, bottom, np.where(region.frozen, 0, region.min_weight))
        rows.append(Rows(x - sparse.diags(top) @ owned, upper=0))
        rows.append(Rows(x - sparse.diags(smallest) @ owned, lower=0))
        rows.append(Rows(ones @ owned, upper=region.max_holdings or size))
    # Of the stocks above their caps, those that must go altogether are sold first, from the
    # smallest, and then those that are furthest over.
    urgency = np.where(region.upper > 0, held - region.upper, 2 - held)
    costs = [-IDLE * (not signed), 0, 0, CAP + 1e-3 * urgency, floor, CAP, floor, 0, SHORT]
    cost = np.concatenate([np.broadcast_to(*pair) for pair in zip(costs, sizes, strict=True)])
    lower, upper = np.zeros(len(cost)), np.full(len(cost), np.inf if signed else 2.0)
    lower[:size], upper[:size] = bottom, top
    whole = np.repeat([0, 0, int(region.is_discrete), 0, 0, 0, 0, 0, 0], sizes)
    upper[whole > 0] = 1
    found, _ = minimise(cost, rows, lower, upper, whole, tolerance=DUST / 10)
    return None if found is None else found[:size]


def _on_largest_holdings(region: Region) -> Region:
    """The discrete limits as bounds, for holdings that turnover cannot yet bring within them."""
    held, fitting = region.holdings, int(region.invested / (region.min_weight or DUST) + DUST)
    order = np.lexsort((-np.abs(held), region.lower <= 0, ~region.frozen))
    kept = np.isin(np.arange(len(held)), order[: min(region.max_holdings or len(held), fitting)])
    return on_support(region, kept & ((held != 0) | (region.lower > 0)))


def on_support(region: Region, kept: np.ndarray) -> Region:
    """The region without its discrete limits, for portfolios of the ``kept`` and frozen stocks."""
    held, kept = region.holdings, kept | region.frozen
    least = np.minimum(region.min_weight, region.upper)
    floors = np.where(region.lower < 0, region.lower, np.maximum(region.lower, least))
    lower, upper = np.where(region.frozen, held, floors * kept), region.upper * kept
    return replace(region, lower=lower, upper=upper, max_holdings=None, min_weight=0.0)
