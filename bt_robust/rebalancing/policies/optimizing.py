"""What the policies that solve over an uncertainty set have in common.

Each step takes its optimiser as an argument, so that a Backtrader subclass can replace any step.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bt_robust import durations
from bt_robust.errors import SettingError
from bt_robust.frozen import copy_with
from bt_robust.inputs.table import read_tables
from bt_robust.optimize import (
    Groups,
    MaxCVaR,
    MinCVaR,
    MinTrackingError,
    RobustOptimizer,
    Solution,
    TradingCosts,
)
from bt_robust.optimize.constraints.benchmark import BenchmarkWeights, Relative
from bt_robust.optimize.constraints.cvar import check_confidence
from bt_robust.optimize.objectives import objective_of
from bt_robust.options import DEFAULTS, check_choice
from bt_robust.rebalancing.idle_options import idle_in_policy
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import solve, with_snapshot
from bt_robust.serialization import Stored
from bt_robust.uncertainty import Forecasts, MovingWindow, Views
from bt_robust.uncertainty.box import innermost
from bt_robust.uncertainty.forecasts import Centred
from bt_robust.uncertainty.memo import remember_last
from bt_robust.uncertainty.nominal import PointEstimate
from bt_robust.uncertainty.risk import with_risk
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.rebalancing.rebalancer import Rebalancer


@dataclass(frozen=True, kw_only=True)
class OptimizingPolicy(Stored):
    """Builds a set from the lookback, and solves for the worst case."""

    cost_aware: bool = DEFAULTS["cost_aware"]
    risk_model: Any = DEFAULTS["risk_model"]
    nominal: bool = DEFAULTS["nominal"]
    cvar_confidence: float | None = None

    def __post_init__(self) -> None:
        check_choice("nominal", self.nominal)
        if self.cvar_confidence is not None:
            check_confidence(self.cvar_confidence)
        lists = {name: tuple(value) for name, value in vars(self).items() if type(value) is list}
        vars(self).update(read_tables(vars(self)) | lists)

    def make_optimizer(self) -> RobustOptimizer:
        """The optimiser that this policy's own fields describe."""
        raise NotImplementedError

    def completed(self, optimizer: RobustOptimizer) -> RobustOptimizer:
        """The optimiser, with the fields that go with any optimiser."""
        if (level := self.cvar_confidence) is not None:
            aim, *limits = (
                replace(part, confidence=level) if isinstance(part, MaxCVaR | MinCVaR) else part
                for part in (optimizer.objective, *optimizer.constraints)
            )
            optimizer = replace(optimizer, objective=aim, constraints=limits)  # type: ignore[arg-type]
        if self.risk_model is None:
            return optimizer
        return replace(optimizer, uncertainty=with_risk(optimizer.uncertainty, self.risk_model))

    def adapted(
        self, optimizer: RobustOptimizer, snapshot: Snapshot, forecasts: Any
    ) -> RobustOptimizer:
        """The optimiser for one rebalance, with its volumes and costs."""
        optimizer = with_snapshot(optimizer, snapshot)
        if not self.cost_aware:
            return optimizer
        costs = snapshot.costs
        rates = (costs.buy + costs.slippage, costs.sell + costs.sales_tax + costs.slippage)
        least = costs.minimum / snapshot.value if snapshot.value > 0 else 0.0
        return copy_with(optimizer, costs=TradingCosts(*rates, snapshot.holding_period, least))

    def in_use(self, optimizer: RobustOptimizer) -> RobustOptimizer:
        """The optimiser itself, or for a nominal twin, the same without its uncertainty."""
        if not self.nominal:
            return optimizer
        return optimizer._over(PointEstimate(optimizer.uncertainty))

    def solution(self, optimizer: RobustOptimizer, snapshot: Snapshot) -> Solution:
        return solve(optimizer, snapshot)

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        """The optimiser that :meth:`weights` solves with."""
        forecasts = vars(self).get("forecasts")
        return self.in_use(self.adapted(self._optimizer(), snapshot, forecasts))

    @remember_last
    def _optimizer(self) -> RobustOptimizer:
        return self.completed(self.make_optimizer())

    def weights(self, snapshot: Snapshot) -> Solution:
        return self.solution(self.optimizer_for(snapshot), snapshot)

    def check(self, rebalancer: "Rebalancer", optimizer: RobustOptimizer | None = None) -> None:
        """Refuse an optimiser that does not fit the tickers or the lookback."""
        optimizer = optimizer or self.completed(self.make_optimizer())
        if (forecasts := vars(self).get("forecasts")) is not None:
            forecasts.check_tickers(rebalancer.tape.tickers)
        follows = isinstance(optimizer.objective, MinTrackingError) or isinstance(forecasts, Views)
        check_constraints(optimizer, rebalancer, follows)
        if isinstance(aim := optimizer.objective, MinTrackingError):
            aim.check_benchmark(rebalancer.tape.tickers)
        rebalancer.first_warnings = partial(idle_in_policy, self, optimizer)
        base, lookback = innermost(optimizer.uncertainty), rebalancer.plan.lookback
        if isinstance(base, MovingWindow) and durations.is_longer(base.window, lookback):
            raise SettingError(
                f"window={base.window} is longer than lookback={lookback}; shorten the "
                "window or lengthen the lookback"
            )


@dataclass(frozen=True, kw_only=True)
class ForecastingPolicy(OptimizingPolicy):
    """Weighs expected returns against risk. Its set is centred on any ``forecasts``."""

    forecasts: Any = DEFAULTS["forecasts"]
    objective: Any = DEFAULTS["objective"]
    target_return: float | None = DEFAULTS["target_return"]

    def completed(self, optimizer: RobustOptimizer) -> RobustOptimizer:
        aim = optimizer.objective
        if self.objective is not None or self.target_return is not None:
            given = aim if self.objective is None and isinstance(aim, MinCVaR) else self.objective
            aim = objective_of(given, self.target_return)
        if isinstance(aim, MinTrackingError) and aim.benchmark is None:
            aim = replace(aim, benchmark=benchmark_weights(optimizer))
        if aim is not optimizer.objective:
            optimizer = replace(optimizer, objective=aim)
        return super().completed(optimizer)

    def adapted(
        self, optimizer: RobustOptimizer, snapshot: Snapshot, forecasts: Any
    ) -> RobustOptimizer:
        optimizer = super().adapted(optimizer, snapshot, forecasts)
        if optimizer.objective is not None:
            optimizer = replace(optimizer, objective=optimizer.objective.for_rebalance(snapshot))
        if forecasts is None:
            return optimizer
        if forecasts is not self.forecasts:
            (forecasts := Forecasts.of(forecasts)).check_tickers(snapshot.all_tickers)
        if isinstance(forecasts, Views):
            taken = {"weights": benchmark_weights(optimizer), "cash_rate": snapshot.cash_rate}
            taken = {k: v for k, v in taken.items() if getattr(forecasts, k) is None}
            forecasts = replace(forecasts, **taken)
        centred = Centred(optimizer.uncertainty, forecasts, optimizer.periods_per_year)
        return optimizer._over(centred)


def benchmark_weights(optimizer: RobustOptimizer) -> Any:
    """The weights of the benchmark among the constraints, or None."""
    return next((c.weights for c in optimizer.constraints if isinstance(c, Relative)), None)


def check_constraints(
    optimizer: RobustOptimizer, rebalancer: "Rebalancer", uses_benchmark: bool = False
) -> None:
    """Refuse constraints on unknown tickers, and warn of stocks that are in no group."""
    optimizer.check_tickers(rebalancer.tape.tickers)
    if not uses_benchmark and any(isinstance(c, BenchmarkWeights) for c in optimizer.constraints):
        raise SettingError(
            "benchmark_weights needs a limit (tracking_error or active_weight), the objective "
            "min-tracking-error, or views"
        )
    for groups in (each for each in optimizer.constraints if isinstance(each, Groups)):
        if free := groups.ungrouped(rebalancer.tradable.tolist()):
            rebalancer.portfolio.warn(f"in no group, and so not limited: {listing(free)}")
    rebalancer.trader.allow_for(optimizer.constraints)
