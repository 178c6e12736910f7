"""Solving at a rebalance, where some holdings cannot trade and others have to go."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bt_robust.errors import InfeasibleError
from bt_robust.optimize import (
    CashShare,
    DaysOfVolume,
    MaxVolatility,
    RobustOptimizer,
    Solution,
    Turnover,
)
from bt_robust.optimize.problem import DUST
from bt_robust.rebalancing.snapshot import Snapshot

SOLD = "(sold)"
"""Stands for the part of the leaving holdings that is sold now."""
TRIES = 6


def with_volumes(optimizer: RobustOptimizer, snapshot: Snapshot) -> RobustOptimizer:
    """The optimiser, with the snapshot's volumes in any limit on days of volume."""
    if not any(isinstance(each, DaysOfVolume) for each in optimizer.constraints):
        return optimizer
    constraints = [
        replace(each, usual=snapshot.usual_volume)
        if isinstance(each, DaysOfVolume) and each.usual is None
        else each
        for each in optimizer.constraints
    ]
    return replace(optimizer, constraints=constraints)


def without_volume(solution: Solution) -> list[str]:
    """The stocks held that a limit on days of volume could not apply to."""
    known = [each.usual for each in solution.constraints if isinstance(each, DaysOfVolume)]
    held = solution.weights.index[solution.weights > DUST] if known else ()
    return [ticker for ticker in held if any(ticker not in (usual or ()) for usual in known)]


def figures_of(solution: Solution | None, share: float) -> dict[str, Any]:
    """What a rebalance records of a solution, if a ``share`` of its weights is held."""
    if solution is None:
        return {"status": "set"}
    scales = {"objective": 1, "worst_mean": share, "worst_variance": share**2}
    figures = {name: getattr(solution, name) for name in scales}
    known = {
        k: float(v * scales[k]) for k, v in figures.items() if v is not None and math.isfinite(v)
    }
    return known | {"status": solution.status}


def solve(optimizer: RobustOptimizer, snapshot: Snapshot, tickers: list[str]) -> Solution:
    """The optimum for a snapshot of these ``tickers``.

    Holdings that the screen has dropped are sold, but no faster than a turnover limit allows.
    """
    optimizer = replace(with_volumes(optimizer, snapshot), quiet=True)  # notes are recorded
    holdings, frozen = snapshot.holdings, snapshot.frozen
    # The cash for a loss limit is no part of the portfolio that is optimised. Holdings exceed the
    # whole where a withdrawal is owed, or a broker's interest has overdrawn the cash.
    if (total := max(sum(holdings.values()), 1 - snapshot._reserve)) not in (0, 1):
        holdings = {ticker: weight / total for ticker, weight in holdings.items()}
    offered = {*snapshot.tickers, *frozen}
    excluded = [ticker for ticker in tickers if ticker not in offered]
    leaving = {ticker: weight for ticker, weight in holdings.items() if ticker not in offered}
    limits = [each.limit for each in optimizer.constraints if isinstance(each, Turnover)]
    owed = sum(leaving.values())

    def selling(share: float) -> Solution:
        kept = {ticker: weight * (1 - share / owed) for ticker, weight in leaving.items()}
        others = [SOLD, *(ticker for ticker in excluded if ticker not in kept)]
        held = {**holdings, **kept, SOLD: share}
        return _or_with_cash(optimizer, snapshot, held, [*frozen, *kept], others)

    if not limits or owed <= min(limits):
        return _or_with_cash(optimizer, snapshot, holdings, frozen, excluded)
    with suppress(InfeasibleError):
        return selling(min(limits))
    return selling(0.0)  # the other constraints need the turnover


def _or_with_cash(
    optimizer: RobustOptimizer,
    snapshot: Snapshot,
    holdings: dict[str, float],
    frozen: list[str],
    excluded: list[str],
) -> Solution:
    """Solve, and hold in cash what frozen holdings, volumes or volatility leave no room for."""
    returns, trying = snapshot.returns_with(frozen), optimizer
    notes: list[str] = []
    thin = any(isinstance(each, DaysOfVolume) for each in optimizer.constraints)
    for left in reversed(range(TRIES)):
        try:
            solution = trying.optimize(returns, holdings, frozen, excluded)
            break
        except InfeasibleError as error:
            volatile = error.conflict == (MaxVolatility.__name__,)
            cramped = bool(frozen or thin) and trying is optimizer
            if not (left and error.investable and (volatile or cramped)):
                raise
            # Frozen holdings do not shrink with the rest, so later tries go further.
            share = error.investable * (0.95 if notes else 1)
            cash = CashShare(min(max(1 - share + DUST / 2, 0), 1))
            notes = [f"cash was held for MaxVolatility: {cash.share:.0%}"] * volatile
            trying = replace(optimizer, constraints=(*optimizer.constraints, cash))
    if trying is optimizer:
        return solution
    return replace(solution, constraints=solution.constraints[:-1], notes=(*solution.notes, *notes))
