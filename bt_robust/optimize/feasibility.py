"""Whether any portfolio meets the constraints, and which of them clash if none does."""

from collections.abc import Callable, Sequence

import numpy as np

from bt_robust.errors import InfeasibleError, SolverError
from bt_robust.highs import Rows, minimise
from bt_robust.optimize.constraints import Constraint
from bt_robust.optimize.problem import Region
from bt_robust.validate import listing


def feasible_support(region: Region) -> np.ndarray | None:
    """Which stocks some allowed portfolio holds, or None if there is no such portfolio."""
    if not region.bounds_admit(region.lower, region.upper):
        return None
    weights = _fullest(region, region.invested)
    return None if weights is None else weights > 1e-7


def _fullest(region: Region, at_least: float) -> np.ndarray | None:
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
    found, proven = minimise(
        np.repeat([-float(at_least < region.invested), 0, 0], size),
        rows,
        lower=np.r_[region.lower, np.zeros(2 * size)],
        upper=np.ones(3 * size),
        whole=np.repeat([0, 0, int(region.is_discrete)], size),
    )
    if found is None and not proven:
        raise SolverError("HiGHS could not tell whether any portfolio meets the constraints")
    return None if found is None else found[:size]


def conflict(
    constraints: Sequence[Constraint], build: Callable[[Sequence[Constraint]], Region]
) -> InfeasibleError:
    """Drop each constraint that the clash survives without, and name those that remain."""
    needed = list(constraints)
    for index in reversed(range(len(needed))):
        others = needed[:index] + needed[index + 1 :]
        if feasible_support(build(others)) is None:
            needed = others
    region, fullest = build(needed), _fullest(build(constraints), 0.0)
    names = tuple(map(repr, needed))
    frozen = region.tickers[region.frozen]
    around = f", around the frozen holdings {listing(frozen)}" if len(frozen) else ""
    what = " together with ".join(names) or "full investment"
    return InfeasibleError(
        f"no portfolio of these {len(region.tickers)} stocks meets {what}{around}; "
        "loosen a limit or allow more stocks",
        names,
        None if fullest is None else float(fullest.sum()),
    )
