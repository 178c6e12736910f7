"""Finding portfolios that meet the linear and discrete constraints, by HiGHS."""

import numpy as np

from bt_robust.errors import SolverError
from bt_robust.highs import Rows, minimise
from bt_robust.optimize.problem import DUST, Region, short_weight


def feasible_support(region: Region) -> np.ndarray | None:
    """Which stocks some allowed portfolio holds, or None if there is no such portfolio."""
    if not region.bounds_admit(region.lower, region.upper):
        return None
    weights = fullest(region, region.invested)
    return None if weights is None else np.abs(weights) > 1e-7


def filled(
    region: Region, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, order: np.ndarray
) -> np.ndarray | None:
    """Reach the invested share by adding to the first stocks, or taking from the last.

    None if the bounds, the groups and the turnover admit no portfolio.
    """
    x = start.copy()
    if region.max_short is not None:
        flat = np.minimum(np.maximum(lower, 0.0), upper)
        _shift(x, max(short_weight(x) - region.max_short, 0.0), x, np.maximum(x, flat), order)
        _shift(x, min(region.invested - x.sum(), 0.0), np.minimum(x, flat), x, order)
    _shift(x, region.invested - x.sum(), lower, upper, order)
    found = x if region.rows_admit(x) else cheapest(region, lower, upper, order.argsort() ** 0.5)
    return None if found is None else region.snapped(found, lower, upper)


def _shift(
    x: np.ndarray, gap: float, lower: np.ndarray, upper: np.ndarray, order: np.ndarray
) -> None:
    if not gap:
        return
    turns, room = (order, upper - x) if gap >= 0 else (order[::-1], x - lower)
    room = room[turns]
    taken = np.minimum(np.maximum(abs(gap) - (room.cumsum() - room), 0), room)
    x[turns] += taken if gap >= 0 else -taken


def _short_rows(region: Region, first: int) -> list[Rows]:
    """The limit on short positions, whose sizes are the variables from ``first`` on."""
    from scipy import sparse

    size = len(region.tickers)
    x, short = (sparse.eye(size, first + size, at, format="csr") for at in (0, first))
    return [Rows(x + short, lower=0), Rows(short.sum(axis=0), upper=region.max_short or 0.0)]


def cheapest(
    region: Region, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray, sales: float = 0.0
) -> np.ndarray | None:
    """The weights of least ``cost`` within these bounds, the groups and the turnover, if any.

    Under a turnover limit, each unit sold costs ``sales``.
    """
    size, (members, least, most) = len(cost), region.group_rows()
    rows = [Rows(np.ones((1, size)), region.invested, region.invested), Rows(members, least, most)]
    sellable = ((region.holdings != 0) | (lower < 0)).nonzero()[0]
    held = sellable if region.max_sold is not None else ()
    if count := len(held):
        from scipy import sparse

        sold = sparse.eye(count, size + count, size, format="csr")
        bought = sparse.eye(size, size + count, format="csr")[held]
        rows.append(Rows(bought + sold, lower=region.holdings[held]))
        rows.append(Rows(sold.sum(axis=0), upper=region.max_sold or 0.0))
    cost, lower = np.append(cost, np.full(count, sales)), np.append(lower, np.zeros(count))
    upper = np.maximum(lower, np.append(upper, np.full(count, _most_sold(region))))
    return _solved(region, cost, rows, lower, upper, np.zeros(size + count))


def _most_sold(region: Region) -> float:
    return np.inf if region.signed else 1.0


def _solved(
    region: Region,
    cost: np.ndarray,
    rows: list[Rows],
    lower: np.ndarray,
    upper: np.ndarray,
    whole: np.ndarray,
) -> np.ndarray | None:
    size = len(region.tickers)
    if region.signed:
        rows = rows + _short_rows(region, len(cost))
        cost, lower, whole = (np.append(each, np.zeros(size)) for each in (cost, lower, whole))
        upper = np.append(upper, np.full(size, np.inf))
    found, proven = minimise(cost, rows, lower, upper, whole, tolerance=DUST)
    if found is None and not proven:
        raise SolverError("HiGHS could not tell whether any portfolio meets the constraints")
    return None if found is None else found[:size]


def fullest(region: Region, at_least: float) -> np.ndarray | None:
    """The allowed weights with the largest sum, from ``at_least`` to the invested share."""
    from scipy import sparse

    size = len(region.tickers)
    # The variables are the weights, the amounts sold, and whether each stock is held.
    x, sold, held = (sparse.eye(size, 3 * size, k * size, format="csr") for k in range(3))
    ones = sparse.csr_matrix(np.ones(size))
    least = np.where(region.lower < 0, region.lower, np.where(region.frozen, 0, region.min_weight))
    rows = [
        Rows(ones @ x, min(at_least, region.invested), region.invested),
        Rows(x + sold, lower=region.holdings),
        Rows(x - sparse.diags(region.upper) @ held, upper=0),
        Rows(x - sparse.diags(least) @ held, lower=0),
    ]
    for members, low, high in region.groups:
        rows.append(Rows(sparse.csr_matrix(members) @ x, low, high))
    if region.max_sold is not None:
        rows.append(Rows(ones @ sold, upper=region.max_sold))
    if region.max_holdings is not None:
        rows.append(Rows(ones @ held, upper=region.max_holdings))
    cost = np.repeat([-float(at_least < region.invested), 0, 0], size)
    lower, whole = np.r_[region.lower, np.zeros(2 * size)], [0, 0, int(region.is_discrete)]
    upper = np.repeat([1.0, _most_sold(region), 1.0], size)
    if region.signed:
        upper[:size] = region.upper
    return _solved(region, cost, rows, lower, upper, np.repeat(whole, size))
