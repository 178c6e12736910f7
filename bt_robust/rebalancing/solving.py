"""Solving at a rebalance, where some holdings cannot trade and others have to go."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bt_robust.errors import InfeasibleError
from bt_robust.optimize import (
    CashShare,
    DaysOfVolume,
    MaxVolatility,
    MinRisk,
    RobustOptimizer,
    Solution,
    Turnover,
)
from bt_robust.optimize.problem import DUST
from bt_robust.rebalancing.snapshot import Snapshot

SOLD = "(sold)"
"""Stands for the part of the leaving holdings that is sold now."""
VOLATILE = (MaxVolatility.__name__,)
Solve = Callable[..., Solution]
"""Takes the last arguments of :func:`_optimum`."""


def with_snapshot(optimizer: RobustOptimizer, snapshot: Snapshot) -> RobustOptimizer:
    """The optimiser, with what its constraints take from the snapshot."""
    if not optimizer.constraints:
        return optimizer
    constraints = [each.for_rebalance(snapshot) for each in optimizer.constraints]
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


def solve(optimizer: RobustOptimizer, snapshot: Snapshot) -> Solution:
    """The optimum for a snapshot.

    Holdings that the screen has dropped are sold, but no faster than a turnover limit allows.
    """
    optimizer = replace(with_snapshot(optimizer, snapshot), quiet=True)  # notes are recorded
    holdings, frozen = snapshot.holdings, snapshot.frozen
    # The cash for a loss limit is no part of the portfolio that is optimised. Holdings exceed the
    # whole where a withdrawal is owed, or a broker's interest has overdrawn the cash.
    if (total := max(sum(holdings.values()), 1 - snapshot._reserve)) not in (0, 1):
        holdings = {ticker: weight / total for ticker, weight in holdings.items()}
    offered = {*snapshot.tickers, *frozen}
    excluded = [ticker for ticker in snapshot.all_tickers if ticker not in offered]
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
    solve = partial(_optimum, snapshot.returns_with(frozen), holdings, frozen, excluded)
    try:
        return _within_room(optimizer, solve, bool(frozen))
    except InfeasibleError as error:
        if error.conflict != VOLATILE or not error.investable:
            raise
        calm = _within_volatility(optimizer, solve, error.investable, sum(holdings.values()))
        if calm is None:
            raise
        return calm


def _within_room(optimizer: RobustOptimizer, solve: Solve, frozen: bool) -> Solution:
    try:
        return solve(optimizer)
    except InfeasibleError as error:
        thin = any(isinstance(each, DaysOfVolume) for each in optimizer.constraints)
        if error.conflict == VOLATILE or not ((frozen or thin) and error.investable):
            raise
        return solve(optimizer, error.investable)


def _within_volatility(
    optimizer: RobustOptimizer, solve: Solve, investable: float, held: float
) -> Solution | None:
    """With the cash that the limit needs, or as much of it as a turnover limit allows."""
    limits = optimizer.constraints
    turnover = min((each.limit for each in limits if isinstance(each, Turnover)), default=1)
    least = held - turnover + DUST
    # Frozen holdings do not shrink with the rest, so more cash may be needed.
    shares = [investable * part for part in (1, 0.97, 0.9, 0.75, 0.5)]
    for share in (share for share in shares if share >= least):
        with suppress(InfeasibleError):
            return solve(optimizer, share, "cash was held for MaxVolatility")
    if shares[-1] < least:
        others = [each for each in limits if not isinstance(each, MaxVolatility)]
        safest = replace(optimizer, objective=MinRisk(), constraints=others)
        with suppress(InfeasibleError):
            return solve(safest, least, "MaxVolatility was missed, and Turnover kept cash to")
    return None


def _optimum(
    returns: pd.DataFrame,
    holdings: dict[str, float],
    frozen: list[str],
    excluded: list[str],
    optimizer: RobustOptimizer,
    invested: float | None = None,
    note: str = "",
) -> Solution:
    """The optimum with only the share ``invested``, if one is given, and a ``note`` on the cash."""
    if invested is None:
        return optimizer.optimize(returns, holdings, frozen, excluded)
    cash = CashShare(min(max(1 - invested + DUST / 2, 0), 1))
    roomier = replace(optimizer, constraints=(*optimizer.constraints, cash))
    found = roomier.optimize(returns, holdings, frozen, excluded)
    notes = (*found.notes, f"{note}: {cash.share:.0%}") if note else found.notes
    return replace(found, constraints=found.constraints[:-1], notes=notes)
