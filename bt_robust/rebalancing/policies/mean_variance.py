"""The policies that are named for their uncertainty set. Their fields are options."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.frozen import copy_with
from bt_robust.optimize import Bounds, RobustOptimizer, Solution
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing.policies.optimizing import ForecastingPolicy, OptimizingPolicy
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.uncertainty import (
    Ball,
    Bootstrap,
    Budgeted,
    Ellipsoid,
    MovingWindow,
    Nominal,
    ResidualMomentum,
    Semidefinite,
    ShrunkCovariance,
    Uncertainty,
)


@dataclass(frozen=True, kw_only=True)
class RobustPolicy(ForecastingPolicy):
    """Solves with any :class:`RobustOptimizer`."""

    optimizer: RobustOptimizer = field(default_factory=RobustOptimizer)

    def make_optimizer(self) -> RobustOptimizer:
        if not isinstance(self.optimizer, RobustOptimizer):
            raise SettingError(f"optimizer must be a RobustOptimizer, not {self.optimizer!r}")
        return self.optimizer


@dataclass(frozen=True, kw_only=True)
class MinVariancePolicy(OptimizingPolicy):
    """The minimum variance under the Ledoit–Wolf covariance. It promises nothing of the mean."""

    constraints: Any = DEFAULTS["constraints"]
    band: float = DEFAULTS["band"]
    ball: float | None = DEFAULTS["ball"]

    def make_optimizer(self) -> RobustOptimizer:
        uncertainty = _with_ball(ShrunkCovariance(), self.ball)
        return RobustOptimizer(uncertainty, 1.0, self.constraints, band=self.band)

    def solution(self, optimizer: RobustOptimizer, snapshot: Snapshot) -> Solution:
        return copy_with(super().solution(optimizer, snapshot), worst_mean=math.nan)


@dataclass(frozen=True, kw_only=True)
class MeanVariancePolicy(ForecastingPolicy):
    """Classical mean-variance, with an optional ellipsoid on the means and ball on the risk."""

    constraints: Any = DEFAULTS["constraints"]
    band: float = DEFAULTS["band"]
    risk_aversion: float = DEFAULTS["risk_aversion"]
    ellipsoid: float | None = DEFAULTS["ellipsoid"]
    diagonal_ellipsoid: float | None = DEFAULTS["diagonal_ellipsoid"]
    ball: float | None = DEFAULTS["ball"]

    def uncertainty(self) -> Uncertainty:
        return Nominal()

    def make_optimizer(self, uncertainty: Uncertainty | None = None) -> RobustOptimizer:
        uncertainty = self.uncertainty() if uncertainty is None else uncertainty
        if self.ellipsoid is not None:
            uncertainty = Ellipsoid(uncertainty, self.ellipsoid)
        if self.diagonal_ellipsoid is not None:
            uncertainty = Ellipsoid(uncertainty, self.diagonal_ellipsoid, diagonal=True)
        uncertainty = _with_ball(uncertainty, self.ball)
        return RobustOptimizer(uncertainty, self.risk_aversion, self.constraints, band=self.band)


@dataclass(frozen=True, kw_only=True)
class RobustMomentumPolicy(MeanVariancePolicy):
    """Cost-aware mean-variance on a :class:`Ball`, centred on :class:`ResidualMomentum`."""

    ball: float | None = 1.0
    cost_aware: bool = True
    forecasts: Any = field(default_factory=ResidualMomentum)


@dataclass(frozen=True, kw_only=True)
class _BoxPolicy(MeanVariancePolicy):
    radius: float = DEFAULTS["radius"]
    budget: float | None = DEFAULTS["budget"]
    semidefinite: bool = DEFAULTS["semidefinite"]

    def _box(self, kind: Any) -> Uncertainty:
        """The set of this class, built from the fields of the same names."""
        box = kind(**{each.name: getattr(self, each.name) for each in fields(kind)})
        box = box if self.budget is None else Budgeted(box, self.budget)
        return Semidefinite(box) if self.semidefinite else box


@dataclass(frozen=True, kw_only=True)
class MovingWindowPolicy(_BoxPolicy):
    """The study's model on a :class:`MovingWindow` set."""

    window: int | str = DEFAULTS["window"]

    def uncertainty(self) -> Uncertainty:
        return self._box(MovingWindow)


@dataclass(frozen=True, kw_only=True)
class BootstrapPolicy(_BoxPolicy):
    """The study's model on a :class:`Bootstrap` set."""

    resamples: int = DEFAULTS["resamples"]
    alpha: float = DEFAULTS["alpha"]
    scheme: str = DEFAULTS["scheme"]
    block_length: int | str | None = DEFAULTS["block_length"]
    sample_size: int | None = DEFAULTS["sample_size"]
    seed: int = DEFAULTS["seed"]

    def uncertainty(self) -> Uncertainty:
        return self._box(Bootstrap)


@dataclass(frozen=True, kw_only=True)
class RecommendedPolicy(BootstrapPolicy):
    """A cautious, cost-aware bootstrap model with a cap on each weight."""

    risk_aversion: float = 20.0
    radius: float = 0.5
    cost_aware: bool = True
    weight_cap: float = DEFAULTS["weight_cap"]

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.number("weight_cap", self.weight_cap, 0, 1)

    def adapted(
        self, optimizer: RobustOptimizer, snapshot: Snapshot, forecasts: Any
    ) -> RobustOptimizer:
        optimizer = super().adapted(optimizer, snapshot, forecasts)
        cap = min(max(self.weight_cap, 2 / len(snapshot.tickers)), 1.0)
        bounds = Bounds(upper=cap).set_by("weight_cap")
        return replace(optimizer, constraints=(*optimizer.constraints, bounds))


def _with_ball(base: Uncertainty, size: float | None) -> Uncertainty:
    return base if size is None else Ball(base, size)
