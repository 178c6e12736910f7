"""Solving at a rebalance, where some holdings cannot trade and others have to go."""

import math
import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bt_robust.errors import InfeasibleError, UnmeetableError
from bt_robust.frozen import copy_with
from bt_robust.optimize import (
    DaysOfVolume,
    MaxReturn,
    RobustOptimizer,
    Solution,
    Turnover,
)
from bt_robust.optimize.compromise import Compromise
from bt_robust.optimize.conflicts import conflict
from bt_robust.optimize.constraints.leverage import Leverage
from bt_robust.optimize.problem import DUST
from bt_robust.optimize.solvers.feasibility import feasible_support
from bt_robust.optimize.stale import stale_holdings
from bt_robust.rebalancing.screen import NEVER_BOUGHT
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.uncertainty.returns import ReturnArrays, Returns

SOLD = "(sold)"
"""Stands for the part of the leaving holdings that is sold now."""
NO_SALES = Turnover(0.0)


class Position(NamedTuple):
    """The arguments of :meth:`RobustOptimizer.optimize` that describe the account."""

    holdings: dict[str, float]
    frozen: list[str]
    excluded: list[str]


def with_snapshot(optimizer: RobustOptimizer, snapshot: Snapshot) -> RobustOptimizer:
    """The optimiser, with what its constraints take from the snapshot."""
    added = [each for each in snapshot._constraints if each not in optimizer.constraints]
    constraints = [each.for_rebalance(snapshot) for each in (*added, *optimizer.constraints)]
    unchanged = not added and all(map(operator.is_, constraints, optimizer.constraints))
    return optimizer if unchanged else replace(optimizer, constraints=constraints)


def without_volume(solution: Solution) -> list[str]:
    """The stocks held that a limit on days of volume could not apply to."""
    known = [each.usual for each in solution.constraints if isinstance(each, DaysOfVolume)]
    held = solution.weights.index[solution.weights.abs() > DUST] if known else ()
    return [ticker for ticker in held if any(ticker not in (usual or ()) for usual in known)]


def solve(optimizer: RobustOptimizer, snapshot: Snapshot) -> Solution:
    """The optimum for a snapshot. Limits that clash give way as in :class:`Compromise`."""
    optimizer = copy_with(with_snapshot(optimizer, snapshot), quiet=True)  # notes are recorded
    if snapshot._buy_only:
        optimizer = replace(optimizer, constraints=(*optimizer.constraints, NO_SALES))
    # The cash for a loss limit is no part of the portfolio that is optimised.
    position = _position(optimizer, snapshot, 1 - snapshot._reserve)
    notes: tuple[str, ...] = ()
    if len(position.frozen) > len(snapshot.frozen):  # stocks on their way out are no benchmark
        offered = snapshot.returns_with_frozen.columns
        solved = [each.as_solved(offered) for each in optimizer.constraints]
        optimizer = replace(optimizer, constraints=[each for each, _ in solved])
        notes = tuple(warning for _, warning in solved if warning)
    returns = _returns(optimizer, snapshot, position.frozen)
    try:
        found = optimizer.optimize(returns, *position)
    except InfeasibleError:
        _check_meetable(optimizer, snapshot)
        found = _compromise(optimizer, snapshot, position).solution()
        notes += (stale_holdings(returns, found.weights, position.frozen),)
    if snapshot._loss_limit and (found.target or isinstance(optimizer.objective, MaxReturn)):
        found = _within_loss_limit(found, optimizer, snapshot)
    if not (notes or snapshot._buy_only):
        return found
    asked = tuple(each for each in found.constraints if each is not NO_SALES)
    notes = tuple(dict.fromkeys(filter(None, (*found.notes, *notes))))
    return replace(found, constraints=asked, notes=notes)


def _returns(optimizer: RobustOptimizer, snapshot: Snapshot, frozen: list[str]) -> Returns:
    """The returns of the stocks on offer and the ``frozen`` ones, as arrays where those will do.

    A user's own optimiser needs a DataFrame, and a user's strategy may have edited the snapshot's.
    """
    if type(optimizer) is not RobustOptimizer or "returns" in vars(snapshot):
        return snapshot.returns_with(frozen)
    columns, tickers = snapshot._eligible, snapshot._offered
    if frozen or tickers is None:
        tickers = snapshot._tickers[columns := columns | snapshot._tickers.isin(frozen)]
    return ReturnArrays(snapshot._returns[:, columns], tickers, snapshot._dates)


def _position(optimizer: RobustOptimizer, snapshot: Snapshot, whole: float) -> Position:
    """The holdings as shares of ``whole``, or of their own sum if a withdrawal makes that more.

    Those that may no longer be held are sold first, but no faster than a turnover limit allows.
    """
    holdings, frozen = snapshot.holdings, snapshot.frozen
    if (total := max(_share_in_use(optimizer, snapshot), whole)) not in (0, 1):
        holdings = {ticker: weight / total for ticker, weight in holdings.items()}
    offered = {*snapshot.tickers, *frozen}
    if len(offered) == len(snapshot.all_tickers):
        return Position(holdings, frozen, [])
    excluded = [ticker for ticker in snapshot.all_tickers if ticker not in offered]
    leaving = {
        ticker: weight
        for ticker, weight in holdings.items()
        if ticker not in offered and weight > 0
    }
    limits = [each.limit for each in optimizer.constraints if isinstance(each, Turnover)]
    if not limits or (owed := sum(leaving.values())) <= (share := min(limits)):
        return Position(holdings, frozen, excluded)
    kept = {ticker: weight * (1 - share / owed) for ticker, weight in leaving.items()}
    others = [SOLD, *(ticker for ticker in excluded if ticker not in kept)]
    return Position({**holdings, **kept, SOLD: share}, [*frozen, *kept], others)


def _share_in_use(optimizer: RobustOptimizer, snapshot: Snapshot) -> float:
    """The share of the account that the holdings take up, given any leverage."""
    weights = snapshot.holdings.values()
    limits = [each.limit for each in optimizer.constraints if isinstance(each, Leverage)]
    if limits or min(weights, default=0) < 0:
        return min(sum(map(abs, weights)) / min(limits, default=1), 1)
    return sum(weights)


def _compromise(optimizer: RobustOptimizer, snapshot: Snapshot, position: Position) -> Compromise:
    if optimizer.periods_per_year is None:
        optimizer = replace(optimizer, periods_per_year=snapshot.periods_per_year)
    box = optimizer.set_of(snapshot.returns_with(position.frozen))
    return Compromise(optimizer, box, *position, snapshot.cash_rate or 0.0)


def _check_meetable(optimizer: RobustOptimizer, snapshot: Snapshot) -> None:
    """At the first rebalance, refuse limits that would clash even if every stock could trade."""
    barred = [name for name, why in snapshot.left_out.items() if why in NEVER_BOUGHT]
    if not snapshot._first or snapshot.holdings.keys() & {*barred}:
        return
    lasting = [each for each in optimizer.constraints if not isinstance(each, DaysOfVolume)]
    narrowed = partial(optimizer._region, snapshot._tickers.drop(barred), None, (), barred)
    if feasible_support(narrowed(lasting)) is None:
        error = conflict(lasting, narrowed)
        options = {each.option for each in lasting if repr(each) in error.conflict} - {""}
        remedy = f". The options in conflict: {', '.join(sorted(options))}" if options else ""
        raise UnmeetableError(f"{error}{remedy}", error.conflict, error.investable) from None


def _within_loss_limit(found: Solution, optimizer: RobustOptimizer, snapshot: Snapshot) -> Solution:
    """For an objective on the return: the optimum of the whole account, with the limit's cash.

    The limit on the loss is met as a limit on volatility. Their ratio depends a little on the
    portfolio, so this takes a few rounds.
    """
    assert snapshot._loss_limit is not None
    bound, risk = snapshot._loss_limit
    whole: Compromise | None = None
    for _ in range(4):
        weights = found.weights.reindex(snapshot._tickers, fill_value=0.0).to_numpy()
        risk.widen(weights, found.worst_variance)
        room = (bound.limit or 0.0) / max(bound.of(risk, weights), DUST)
        if 1 <= room < (np.inf if whole is None else 1.002):
            break
        whole = whole or _compromise(optimizer, snapshot, _position(optimizer, snapshot, 1.0))
        volatility = math.sqrt(found.worst_variance * (whole.optimizer.periods_per_year or 1))
        found = whole.within(0.999 * room * volatility or DUST) or found
    return found
