"""The robust mean-variance optimiser."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import BtRobustWarning, DataError, SettingError
from bt_robust.frozen import copy_with
from bt_robust.optimize.conflicts import conflict, out_of_reach
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.constraints.leverage import check_leverage
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.problem import Point, Problem, Region
from bt_robust.optimize.solution import Solution, WeightArray
from bt_robust.optimize.solvers.feasibility import feasible_support
from bt_robust.optimize.solvers.long_short import LongShort
from bt_robust.optimize.solvers.search import solver_of
from bt_robust.optimize.solvers.small_qp import StalledError
from bt_robust.optimize.solvers.small_trades import without_small_trades
from bt_robust.optimize.solvers.tracking_limit import TrackingLimit
from bt_robust.optimize.solvers.working_set import WorkingSet
from bt_robust.optimize.stale import stale_holdings
from bt_robust.serialization import Stored
from bt_robust.uncertainty import Box, Forecasts, MovingWindow, Uncertainty
from bt_robust.uncertainty.box import aligned_weights, estimated
from bt_robust.uncertainty.forecasts import Centred
from bt_robust.uncertainty.returns import Returns, frame_of, periods_of

Weights: TypeAlias = pd.Series | Mapping[str, float]

IDLE_FEES = 20
"""Cash of up to this many minimum fees may stay idle: investing it would cost a twentieth."""


@dataclass(frozen=True)
class TradingCosts(Stored):
    """Rates paid on purchases and sales, spread over the ``holding_period`` in bars.

    The objective is a return per bar, while a trade is paid for once and then held. ``minimum``
    is the least that a trade costs, as a share of the portfolio.
    """

    buy: float = 0.0
    sell: float = 0.0
    holding_period: float = 21
    minimum: float = 0.0

    def __post_init__(self) -> None:
        validate.number("the buy rate", self.buy, 0, 1)
        validate.number("the sell rate", self.sell, 0, 1)
        validate.number("holding_period", self.holding_period, strict=True)
        validate.number("the minimum cost", self.minimum)


@dataclass(frozen=True, repr=False)
class RobustOptimizer(Brief, Stored):
    """Minimise γ/2 · xᵀΣx − μᵀx in the worst case over a set, for x that sum to 1.

    The weights are long-only, unless :class:`Leverage` or negative :class:`Bounds` allow shorts.

    Args:
        uncertainty: The set, such as :class:`MovingWindow`, :class:`Bootstrap` or a :class:`Box`.
        risk_aversion: γ. It has no unit, and means the same on any bars.
        constraints: Such as :class:`Bounds` and :class:`Turnover`.
        costs: The :class:`TradingCosts` to weigh against the return.
        band: A stock whose weight would change by less than this is left as it is.
        solver: "cvxpy" forces the general path.
        proof_limit: The fast path tries to prove its optimum global for up to this many stocks,
            since a proof reads much of the covariance.
        objective: Such as :class:`MaxSharpe`, in the utility's place.
        periods_per_year: The bars in a year, by which yearly figures are divided. By default it is
            read off the dates of the returns.
        quiet: Do not raise a solution's notes as warnings.

    Example:
        >>> from bt_robust import Bounds, MovingWindow, RobustOptimizer, demo_market
        >>> optimizer = RobustOptimizer(MovingWindow(90), 5, [Bounds(upper=0.4)])
        >>> weights = optimizer.optimize(demo_market().returns.tail(252).dropna(axis=1)).weights
        >>> sorted(weights.round(6).tolist())
        [0.0, 0.2, 0.4, 0.4]
    """

    uncertainty: Uncertainty = field(default_factory=MovingWindow)
    risk_aversion: float = 5.0
    constraints: Sequence[Constraint] = ()
    costs: TradingCosts | None = None
    band: float = 0.0
    solver: Literal["auto", "cvxpy"] = "auto"
    proof_limit: int = 128
    _: KW_ONLY
    objective: Objective | None = None
    periods_per_year: float | None = None
    quiet: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.uncertainty, type) or not hasattr(self.uncertainty, "estimate"):
            raise SettingError(
                f"uncertainty must be a set such as MovingWindow(90), not {self.uncertainty!r}"
            )
        validate.number("risk_aversion", self.risk_aversion)
        given = self.constraints
        object.__setattr__(self, "constraints", tuple(np.array(given, dtype=object, ndmin=1)))
        if not all(isinstance(constraint, Constraint) for constraint in self.constraints):
            raise SettingError(f"constraints must be such as [Bounds(upper=0.2)], not {given!r}")
        if not isinstance(self.costs, TradingCosts | None):
            raise SettingError(f"costs must be a TradingCosts, not {self.costs!r}")
        validate.number("band", self.band, 0, 1)
        validate.choice("solver", self.solver, ("auto", "cvxpy"))
        validate.whole("proof_limit", self.proof_limit, 0)
        if not isinstance(self.objective, Objective | None):
            raise SettingError(f"objective must be such as MaxSharpe(), not {self.objective!r}")
        if self.periods_per_year is not None:
            validate.number("periods_per_year", self.periods_per_year, strict=True)
        self._check_fit()

    def _check_fit(self) -> None:
        """Refuse a set, constraints and an objective that do not go together."""
        check_leverage(self.constraints)
        for part in (*self.constraints, self.objective):
            if part is not None:
                part.check_set(self.uncertainty)

    def _over(self, uncertainty: Uncertainty) -> Self:
        """A copy with another of the built-in sets."""
        optimizer = copy_with(self, uncertainty=uncertainty)
        optimizer._check_fit()
        return optimizer

    def optimize(
        self,
        returns: Returns,
        holdings: Weights | None = None,
        frozen: Collection[str] = (),
        excluded: Collection[str] = (),
        forecasts: Any = None,
    ) -> Solution:
        """Build the set from simple returns, dates by tickers, and solve.

        ``holdings`` are the current weights, and those named in ``frozen`` must stay as they
        are. ``excluded`` names stocks outside ``returns`` that constraints or holdings may still
        mention: they get no weight. The set is centred on any yearly ``forecasts``: a
        :class:`Forecasts`, or its first argument.
        """
        box, optimizer = self.set_of(returns, forecasts, excluded), self
        if self.periods_per_year is None and self._is_yearly():
            optimizer = copy_with(self, periods_per_year=periods_of(returns, "a yearly figure"))
        aim = self.objective and self.objective.for_returns(frame_of(returns))
        if aim is not self.objective:
            optimizer = replace(optimizer, objective=aim)
        solution = optimizer.solve(box, holdings, frozen, excluded)
        if stale := stale_holdings(returns, solution._array, frozen):
            solution = copy_with(solution, notes=(*solution.notes, stale))
        for note in () if self.quiet else solution.notes:
            warnings.warn(note, BtRobustWarning, stacklevel=2)
        return solution

    def set_of(
        self, returns: Returns, forecasts: Any = None, excluded: Collection[str] = ()
    ) -> Box:
        """The set that :meth:`optimize` solves over."""
        if forecasts is None:
            return estimated(self.uncertainty, returns)
        given = Forecasts.of(forecasts)
        box = Centred(self.uncertainty, given, self.periods_per_year).estimate(returns)
        given.check_tickers([*box.tickers, *excluded])
        return box

    def solve(
        self,
        box: Box,
        holdings: Weights | None = None,
        frozen: Collection[str] = (),
        excluded: Collection[str] = (),
    ) -> Solution:
        """Solve over a set that is already estimated. The arguments are as in :meth:`optimize`."""
        narrowed = partial(self._region, box.tickers, holdings, frozen, excluded)
        problem = self._problem(box, narrowed(self.constraints))
        point, solver = self._best(problem)
        if point is None:
            if feasible_support(problem.region) is None:
                raise conflict(self.constraints, narrowed)
            raise out_of_reach(problem, lambda easier: self._dispatch(easier, 0.0, 0.0)[0])
        return self._solution(problem, point, solver)

    def _best(self, problem: Problem) -> tuple[Point | None, str]:
        idle = 0.0 if self.costs is None else IDLE_FEES * self.costs.minimum
        return self._dispatch(problem, self.band, idle)

    def _solution(self, problem: Problem, point: Point, solver: str) -> Solution:
        box, target = problem.box, getattr(self.objective, "target_return", None)
        x, notes = point.weights, list(box.notes)
        if self.objective is not None:
            notes += self.objective.warnings(problem, x)
        if problem.region.max_short and not x.any():
            notes.append(
                "nothing is held: no position is worth its risk and cost in the worst case"
            )
        solved = [each.as_solved(box.tickers) for each in self.constraints]
        notes += [warning for _, warning in solved if warning]
        surcharge = float(problem.surcharges(x).sum()) if problem.minimum else 0.0
        return Solution(
            weights=WeightArray(x, box.tickers),
            objective=float(problem.true_cost(point)),
            status="optimal" if point.proven else "local",
            worst_mean=problem.worst_mean(x),
            worst_variance=point.variance,
            trading_cost=problem.trading_cost(x) + surcharge,
            solver=solver,
            constraints=tuple(each for each, _ in solved),
            band=self.band,
            notes=tuple(dict.fromkeys(notes)),
            target=None if target is None or problem.target is None else (target, problem.periods),
        )

    def check_tickers(self, known: Collection[str]) -> None:
        """Refuse constraints that name tickers outside ``known``."""
        for constraint in self.constraints:
            if unknown := constraint.unknown_tickers(known):
                raise SettingError(
                    f"{type(constraint).__name__} names {validate.listing(unknown)}, "
                    "for which there are no prices"
                )

    def _is_yearly(self) -> bool:
        return any(part.yearly for part in (*self.constraints, self.objective) if part is not None)

    def _region(
        self,
        tickers: pd.Index,
        holdings: Weights | None,
        frozen: Collection[str],
        excluded: Collection[str],
        constraints: Sequence[Constraint] = (),
    ) -> Region:
        if any(constraint.named_tickers() for constraint in self.constraints):
            self.check_tickers({*tickers, *excluded})
        kept = {} if holdings is None else dict(holdings.items())
        forced_sales = sum(max(kept.pop(name, 0.0), 0.0) for name in excluded)
        current = aligned_weights("the holding", kept, tickers)
        # A search for conflicts leaves constraints out, and must not lose the shorts with them.
        region = Region.widest(tickers, current, self.constraints)
        if not region.signed and sum(kept.values()) > 1 + 1e-6:
            raise DataError(f"holdings are weights, but they add up to {current.sum():g}")
        region.freeze(aligned_weights("frozen", dict.fromkeys(frozen, 1.0), tickers) > 0)
        region.forced_sales = forced_sales
        for constraint in constraints:
            constraint.narrow(region)
        region.cvxpy_forms = tuple(each for each in constraints if each.needs_cvxpy)
        return region

    def _problem(self, box: Box, region: Region) -> Problem:
        mean = box.moments.mean(upper=False) if box.means is None else box.means.center
        problem = Problem(box, mean, self.risk_aversion, region)
        if region.signed and box.means is None:
            problem.spread = box.moments.mean(upper=True) - mean
        elif region.signed and not hasattr(box.means, "signed_expression"):
            raise SettingError(
                f"{type(box.means).__name__} has no worst case for short sales; give it a "
                "signed_expression"
            )
        if self.periods_per_year is not None:
            problem.periods, problem.dated = self.periods_per_year, True
        elif region.max_volatility or self._is_yearly():
            raise SettingError("a yearly figure needs periods_per_year, since a Box has no dates")
        if self.costs is not None:
            problem.buy = self.costs.buy / self.costs.holding_period
            problem.sell = self.costs.sell / self.costs.holding_period
            problem.minimum = self.costs.minimum / self.costs.holding_period
        if self.objective is not None:
            self.objective.state(problem)
        return problem

    def _dispatch(self, problem: Problem, band: float, idle: float) -> tuple[Point | None, str]:
        aim = problem.objective if self.solver == "auto" else None
        if aim is not None and (own := aim.fast_solver(problem)) is not None:
            with suppress(StalledError):
                return without_small_trades(problem, own, band, idle), own.name
        kind: Any = LongShort if problem.region.signed else WorkingSet
        kind = TrackingLimit if problem.region.cvxpy_forms else kind
        if self.solver == "auto" and kind.serves(problem):
            try:
                fast = partial(solver_of, partial(kind, proof_limit=self.proof_limit))
                return without_small_trades(problem, fast, band, idle), kind.name
            except StalledError:
                pass  # Solution.solver shows that the general path took over
        from bt_robust.optimize.solvers.general import General

        return without_small_trades(problem, partial(solver_of, General), band, idle), General.name
