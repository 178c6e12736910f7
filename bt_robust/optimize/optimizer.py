"""The robust mean-variance optimiser."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import DataError, SettingError
from bt_robust.optimize.constraints import Constraint
from bt_robust.optimize.feasibility import conflict
from bt_robust.optimize.problem import Point, Problem, Region
from bt_robust.optimize.small_trades import without_small_trades
from bt_robust.optimize.working_set import StalledError, WorkingSet
from bt_robust.uncertainty import Box, MovingWindow, Uncertainty
from bt_robust.uncertainty.box import aligned_weights

Weights: TypeAlias = pd.Series | Mapping[str, float]

IDLE_FEES = 20
"""Cash of up to this many minimum fees may stay idle: investing it would cost a twentieth."""


@dataclass(frozen=True)
class TradingCosts:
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


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights by ticker, and what the set promises for them, per bar.

    ``objective`` is γ/2 · ``worst_variance`` − ``worst_mean`` + ``trading_cost``: without costs,
    the study's f_val. ``status`` is "optimal" where no better portfolio can exist, and "local"
    where the portfolio is the best found without such a proof. ``solver`` names the path taken.
    ``constraints`` and ``band`` are the optimiser's, so that a strategy's lots can keep to them.
    """

    weights: pd.Series
    objective: float
    status: Literal["optimal", "local"]
    worst_mean: float
    worst_variance: float
    trading_cost: float
    solver: str
    constraints: Sequence[Constraint] = field(default=(), repr=False)
    band: float = field(default=0.0, repr=False)


@dataclass(frozen=True)
class RobustOptimizer:
    """Minimise γ/2 · xᵀΣx − μᵀx in the worst case over a set, for long-only x that sum to 1.

    ``risk_aversion`` is γ. A stock whose weight would change by less than ``band`` is left as it
    is. ``solver="cvxpy"`` forces the general path. The fast path tries to prove its optimum
    global for up to ``proof_limit`` stocks, since a proof reads much of the covariance.
    """

    uncertainty: Uncertainty = field(default_factory=MovingWindow)
    risk_aversion: float = 5.0
    constraints: Sequence[Constraint] = ()
    costs: TradingCosts | None = None
    band: float = 0.0
    solver: Literal["auto", "cvxpy"] = "auto"
    proof_limit: int = 128

    def __post_init__(self) -> None:
        if isinstance(self.uncertainty, type) or not isinstance(self.uncertainty, Uncertainty):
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

    def optimize(
        self,
        returns: pd.DataFrame,
        holdings: Weights | None = None,
        frozen: Collection[str] = (),
        excluded: Collection[str] = (),
    ) -> Solution:
        """Build the set from simple returns, dates by tickers, and solve.

        ``holdings`` are the current weights, and those named in ``frozen`` must stay as they
        are. ``excluded`` names stocks outside ``returns`` that constraints or holdings may still
        mention: they get no weight.
        """
        box = self.uncertainty.estimate(returns)
        if not isinstance(box, Box):
            raise SettingError(
                f"{type(self.uncertainty).__name__}.estimate must return a Box, "
                f"not {type(box).__name__}"
            )
        return self.solve(box, holdings, frozen, excluded)

    def solve(
        self,
        box: Box,
        holdings: Weights | None = None,
        frozen: Collection[str] = (),
        excluded: Collection[str] = (),
    ) -> Solution:
        """Solve over a set that is already estimated. The arguments are as in :meth:`optimize`."""
        blank = self._blank_region(box.tickers, holdings, frozen, excluded)

        def narrowed(constraints: Sequence[Constraint]) -> Region:
            region = replace(blank, lower=blank.lower.copy(), upper=blank.upper.copy(), groups=[])
            for constraint in constraints:
                constraint.narrow(region)
            return region

        mean = box.moments.mean(upper=False) if box.means is None else box.means.center
        problem = Problem(box, mean, self.risk_aversion, narrowed(self.constraints))
        if self.costs is not None:
            problem.buy = self.costs.buy / self.costs.holding_period
            problem.sell = self.costs.sell / self.costs.holding_period
            problem.minimum = self.costs.minimum / self.costs.holding_period
        point, solver = self._dispatch(problem)
        if point is None:
            raise conflict(self.constraints, narrowed)
        surcharge = float(problem.surcharges(point.weights).sum()) if problem.minimum else 0.0
        return Solution(
            weights=pd.Series(point.weights, box.tickers, name="weight", copy=False),
            objective=point.objective + surcharge,
            status="optimal" if point.proven else "local",
            worst_mean=problem.worst_mean(point.weights),
            worst_variance=point.variance,
            trading_cost=problem.trading_cost(point.weights) + surcharge,
            solver=solver,
            constraints=self.constraints,
            band=self.band,
        )

    def check_tickers(self, known: Collection[str]) -> None:
        """Refuse constraints that name tickers outside ``known``."""
        for constraint in self.constraints:
            if unknown := [name for name in constraint.named_tickers() if name not in known]:
                raise SettingError(
                    f"{type(constraint).__name__} names {validate.listing(unknown)}, "
                    "for which there are no prices"
                )

    def _blank_region(
        self,
        tickers: pd.Index,
        holdings: Weights | None,
        frozen: Collection[str],
        excluded: Collection[str],
    ) -> Region:
        if any(constraint.named_tickers() for constraint in self.constraints):
            self.check_tickers({*tickers, *excluded})
        kept = {} if holdings is None else dict(holdings.items())
        forced_sales = sum(kept.pop(name, 0.0) for name in excluded)
        current = aligned_weights("the holding", kept, tickers)
        if current.sum() > 1 + 1e-6:
            raise DataError(f"holdings are weights, but they add up to {current.sum():g}")
        stuck = aligned_weights("frozen", dict.fromkeys(frozen, 1.0), tickers) > 0
        lower, upper = np.where(stuck, current, 0.0), np.where(stuck, current, 1.0)
        invested = float(lower.sum()) if stuck.all() else max(1.0, float(lower.sum()))
        return Region(tickers, current, stuck, lower, upper, invested, forced_sales=forced_sales)

    def _dispatch(self, problem: Problem) -> tuple[Point | None, str]:
        box, region = problem.box, problem.region
        idle = 0.0 if self.costs is None else IDLE_FEES * self.costs.minimum
        plain = box.means is None and not box.semidefinite
        if self.solver == "auto" and plain and not region.groups and region.max_sold is None:
            try:
                fast = partial(WorkingSet, proof_limit=self.proof_limit)
                return without_small_trades(problem, fast, self.band, idle), WorkingSet.name
            except StalledError:
                pass  # Solution.solver shows that the general path took over
        from bt_robust.optimize.general import General

        return without_small_trades(problem, General, self.band, idle), General.name
