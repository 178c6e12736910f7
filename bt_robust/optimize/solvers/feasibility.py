"""Finding portfolios that meet the linear and discrete constraints, by HiGHS."""

import numpy as np

from bt_robust.errors import SolverError
from bt_robust.highs import Rows, minimise
from bt_robust.optimize.problem import DUST, Region


def feasible_support(region: Region) -> np.ndarray | None:
    """Which stocks some allowed portfolio holds, or None if there is no such portfolio."""
    if not region.bounds_admit(region.lower, region.upper):
        return None
    weights = fullest(region, region.invested)
    return None if weights is None else weights > 1e-7


def filled(
    region: Region, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, order: np.ndarray
) -> np.ndarray | None:
    """Reach the invested share by adding to the first stocks, or taking from the last.

    None if the bounds, the groups and the turnover admit no portfolio.
    """
    x, gap = start.copy(), region.invested - start.sum()
    turns, room = (order, upper - x) if gap >= 0 else (order[::-1], x - lower)
    room = room[turns]
    taken = np.minimum(np.maximum(abs(gap) - (room.cumsum() - room), 0), room)
    x[turns] += taken if gap >= 0 else -taken
    found = x if region.rows_admit(x) else cheapest(region, lower, upper, order.argsort() ** 0.5)
    return None if found is None else region.snapped(found, lower, upper)


def cheapest(
    region: Region, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray, sales: float = 0.0
) -> np.ndarray | None:
    """The weights of least ``cost`` within these bounds, the groups and the turnover, if any.

    Under a turnover limit, each unit sold costs ``sales``.
    """
    size, (members, least, most) = len(cost), region.group_rows()
    rows = [Rows(np.ones((1, size)), region.invested, region.invested), Rows(members, least, most)]
    held = region.holdings.nonzero()[0] if region.max_sold is not None else ()
    if count := len(held):
        from scipy import sparse

        sold = sparse.eye(count, size + count, size, format="csr")
        bought = sparse.eye(size, size + count, format="csr")[held]
        rows.append(Rows(bought + sold, lower=region.holdings[held]))
        rows.append(Rows(sold.sum(axis=0), upper=region.max_sold or 0.0))
    cost, lower = np.append(cost, np.full(count, sales)), np.append(lower, np.zeros(count))
    upper = np.maximum(lower, np.append(upper, np.ones(count)))
    return _solved(size, cost, rows, lower, upper, np.zeros(size + count))


def _solved(
    size: int,
    cost: np.ndarray,
    rows: list[Rows],
    lower: np.ndarray,
    upper: np.ndarray,
    whole: np.ndarray,
) -> np.ndarray | None:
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
    least = np.where(region.frozen, 0, region.min_weight)
    rows = [
        Rows(ones @ x, at_least, region.invested),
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
    return _solved(size, cost, rows, lower, np.ones(3 * size), np.repeat(whole, size))
