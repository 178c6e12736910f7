"""What a rebalance records of a solution, for the weights that the account really aims at."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.optimize import RobustOptimizer, Solution
from bt_robust.rebalancing.snapshot import Snapshot


def figures_of(
    solution: Solution | None,
    weights: np.ndarray,
    share: float | None,
    snapshot: Snapshot,
    optimizer: Callable[[], RobustOptimizer | None],
) -> dict[str, Any]:
    """The status, the objective and the worst cases of ``weights``, which go by column.

    They are a ``share`` of the solution's. If they are no multiple, the set is built again.
    """
    if solution is None:
        return {"status": "set"}
    mean, variance = (
        np.nan if x is None else x for x in (solution.worst_mean, solution.worst_variance)
    )
    if share is not None:
        mean, variance = mean * share, variance * share**2
    elif (solver := optimizer()) is not None:
        box = solver.set_of(snapshot.returns_with(list(snapshot.holdings)))
        held = pd.Series(weights, snapshot.all_tickers).reindex(box.tickers)
        variance = box.worst_variance(held)
        if math.isfinite(mean):  # minimum variance states no mean
            mean = box.worst_mean(held)
    else:
        mean = variance = np.nan
    figures = {"objective": solution.objective, "worst_mean": mean, "worst_variance": variance}
    known = {k: float(v) for k, v in figures.items() if v is not None and math.isfinite(v)}
    return known | {"status": solution.status}


def missed_target(solution: Solution, worst_mean: float, invested: float, rate: float) -> list[str]:
    """A note if the whole account, with cash at this annual ``rate``, misses a target return."""
    if solution.target is None:
        return []
    target, year = solution.target
    earned = (worst_mean - solution.trading_cost) * year + rate * (1 - invested)
    if earned >= target - 1e-4:
        return []
    return [
        f"target_return was missed: a target return of {target:.1%} a year is out of reach, and "
        f"the account earns {earned:.1%} in the worst case"
    ]
