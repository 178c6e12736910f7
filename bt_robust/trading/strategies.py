"""The built-in strategies, as Backtrader classes. Each is a face on the policy of its name."""

from typing import Any

from bt_robust.errors import SettingError
from bt_robust.optimize import RobustOptimizer, Solution
from bt_robust.rebalancing.policies.mean_variance import (
    BootstrapPolicy,
    MeanVariancePolicy,
    MinVariancePolicy,
    MovingWindowPolicy,
    RecommendedPolicy,
    RobustMomentumPolicy,
    RobustPolicy,
)
from bt_robust.rebalancing.policies.optimizing import OptimizingPolicy
from bt_robust.rebalancing.policies.rules import (
    BuyAndHoldPolicy,
    EqualWeightPolicy,
    FixedWeightsPolicy,
    RiskParityPolicy,
)
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.trading.rebalance import PolicyStrategy, RebalanceStrategy, params_for
from bt_robust.uncertainty import Uncertainty


class EqualWeightStrategy(RebalanceStrategy):
    """The same weight in every stock that may be bought."""

    _policy_class: Any = EqualWeightPolicy
    params: Any = params_for(EqualWeightPolicy())
    estimates_risk = False


class BuyAndHoldStrategy(EqualWeightStrategy):
    """Keeps the opening holdings, or else buys equal weights. Deposits buy more of the same."""

    _policy_class: Any = BuyAndHoldPolicy
    params: Any = params_for(BuyAndHoldPolicy())


class FixedWeightsStrategy(RebalanceStrategy):
    """Holds the weights that you give. It needs no lookback.

    Args:
        weights: A mapping by ticker, a table of dates by tickers, or a file of either. What they
            leave of 1 stays in cash.
        rebalance: By default monthly, and for a table, on its dates alone.

    Example:
        >>> from bt_robust import FixedWeightsStrategy, decide
        >>> plan = decide("demo", FixedWeightsStrategy, weights={"IBM": 0.6, "MSFT": 0.4})
        >>> plan.rebalance.targets
        {'IBM': 0.6, 'MSFT': 0.4}
    """

    _policy_class: Any = FixedWeightsPolicy
    params: Any = params_for(FixedWeightsPolicy())
    estimates_risk = False


class RiskParityStrategy(RebalanceStrategy):
    """Each stock has the same share of the portfolio's variance.

    Args:
        risk_model: A part such as :class:`FactorModel`, or its name. By default the sample's.
        constraints: It then holds the allowed portfolio that tracks risk parity most closely.
        risk_budgets: Each stock's share of the variance, in place of equal shares: a file, or a
            mapping by ticker with "*" for each of the others. Only their ratios matter.

    Example:
        >>> from bt_robust import RiskParityStrategy, decide
        >>> decide("demo", RiskParityStrategy).table["risk_share"].round(2).tolist()
        [0.25, 0.25, 0.25, 0.25]
    """

    _policy_class: Any = RiskParityPolicy
    params: Any = params_for(RiskParityPolicy())


class OptimizingStrategy(RebalanceStrategy):
    """Rebuilds a set from the lookback and solves for the worst case.

    With ``cost_aware``, the objective includes the broker's own fees and slippage, spread over
    the time to the next rebalance. ``risk_model`` is a part such as :class:`FactorModel`, or its
    name, and goes around the set. ``nominal`` makes the strategy's twin, which trusts the set's
    point estimate and is the same in all else.
    """

    _policy_class: Any = OptimizingPolicy
    params: Any = params_for(OptimizingPolicy())

    def make_optimizer(self) -> RobustOptimizer:
        """The optimiser that this strategy's parameters describe."""
        if self._policy_class is OptimizingPolicy:
            raise SettingError(f"{type(self).__name__} must define make_optimizer(self)")
        return self._built_in_policy().make_optimizer()

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        """The optimiser for one rebalance."""
        return self._built_in_policy().adapted(self.optimizer, snapshot, None)

    def target_weights(self, snapshot: Snapshot) -> Solution:
        return self._built_in_policy().solution(self._optimizer_in_use(snapshot), snapshot)

    def _optimizer_in_use(self, snapshot: Snapshot) -> RobustOptimizer:
        return self._built_in_policy().in_use(self.optimizer_for(snapshot))

    def _check_built_in_policy(self) -> None:
        self.optimizer = self._built_in_policy().completed(self.make_optimizer())
        self._built_in_policy().check(self._plan_rebalancer, self.optimizer)


class _ForecastingStrategy(OptimizingStrategy):
    """A strategy that weighs returns against risk.

    Its set is centred on any ``forecasts``: a file, or as for :class:`Forecasts`. ``objective`` is
    a part such as :class:`MaxSharpe`, or "utility", "max-sharpe", "max-return", "min-risk",
    "min-cvar" or "min-tracking-error". A ``target_return`` alone implies "min-risk".
    """

    def forecasts_for(self, snapshot: Snapshot) -> Any:
        """Yearly expected returns by ticker, a :class:`Forecasts`, or None for the set's own."""
        return self._built_in_policy().forecasts

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        forecasts = self.forecasts_for(snapshot)
        return self._built_in_policy().adapted(self.optimizer, snapshot, forecasts)


class RobustStrategy(_ForecastingStrategy):
    """Rebalances by any :class:`RobustOptimizer`, given as ``optimizer``."""

    _policy_class: Any = RobustPolicy
    params: Any = params_for(RobustPolicy())


class _OneSetStrategy(OptimizingStrategy):
    """A strategy named for its set. As a second base, it also gives the released ``line1``."""


class MinVarianceStrategy(_OneSetStrategy):
    """The least variance under the Ledoit–Wolf covariance. It makes no promise on the mean."""

    _policy_class: Any = MinVariancePolicy
    params: Any = params_for(MinVariancePolicy())


class MeanVarianceStrategy(_ForecastingStrategy, _OneSetStrategy):
    """Classical mean-variance. It also has the parameters of :class:`RebalanceStrategy`.

    Args:
        risk_aversion: γ, which has no unit.
        ellipsoid, diagonal_ellipsoid: The size of an :class:`Ellipsoid` on the means, in standard
            errors. By default there is none.
        ball: The size of a :class:`Ball` around the covariance. By default there is none.
        constraints, band, objective: As for :class:`RobustOptimizer`. An objective may be named.
        target_return: The least that the worst case must earn, as a yearly fraction.
        forecasts: Yearly expected returns: a file, "residual-momentum", or as for
            :class:`Forecasts`.
        cost_aware: Weigh the broker's own fees and slippage in the objective.
        risk_model: A part such as :class:`FactorModel`, or its name.
        nominal: Trust the set's point estimate, as a nominal twin does.
        cvar_confidence: The confidence of :class:`MinCVaR` and :class:`MaxCVaR`, by default 0.95.

    Example:
        >>> from bt_robust import MeanVarianceStrategy, decide
        >>> views = {"AAPL": 0.0, "GOOG": 0.0, "IBM": 0.3, "MSFT": 0.0}
        >>> decide("demo", MeanVarianceStrategy, forecasts=views).rebalance.targets
        {'IBM': 1}
    """

    _policy_class: Any = MeanVariancePolicy
    params: Any = params_for(MeanVariancePolicy())

    def uncertainty(self) -> Uncertainty:
        """The set that this strategy's parameters describe."""
        return self._built_in_policy().uncertainty()

    def make_optimizer(self) -> RobustOptimizer:
        return self._built_in_policy().make_optimizer(self.uncertainty())


class RobustMomentumStrategy(MeanVarianceStrategy):
    """Holds the stocks with the best residual momentum, spread out by a :class:`Ball`.

    It is :class:`MeanVarianceStrategy` with ``ball=1``, ``cost_aware`` and
    ``forecasts=ResidualMomentum()``. It needs no cap on weights. docs/evidence.md has its results.

    Example:
        >>> from bt_robust import RobustMomentumStrategy, decide
        >>> targets = decide("demo", RobustMomentumStrategy, calibrate=False).rebalance.targets
        >>> {ticker: round(weight, 2) for ticker, weight in targets.items()}
        {'AAPL': 0.09, 'GOOG': 0.37, 'IBM': 0.37, 'MSFT': 0.16}
    """

    _policy_class: Any = RobustMomentumPolicy
    params: Any = params_for(RobustMomentumPolicy())


class MovingWindowStrategy(MeanVarianceStrategy):
    """The study's model on a :class:`MovingWindow` set.

    Args:
        window: The returns in a window, or a duration such as "6m".
        radius: From 0, the estimate, to 1, the full box.
        budget: How many means may be at their worst at once. By default all may.
        semidefinite: Admit only valid covariance matrices within the box.
        risk_aversion: This and the rest are as for :class:`MeanVarianceStrategy`.

    Example:
        >>> import backtrader as bt
        >>> from bt_robust import MovingWindowStrategy, demo_market
        >>> cerebro = bt.Cerebro(stdstats=False)
        >>> demo_market().between("2012-07-01").add_to(cerebro)
        >>> _ = cerebro.addstrategy(MovingWindowStrategy, lookback=120, window=40)
        >>> [str(entry.date) for entry in cerebro.run()[0].rebalances]
        ['2012-12-24', '2013-01-02', '2013-02-01', '2013-03-01']
    """

    _policy_class: Any = MovingWindowPolicy
    params: Any = params_for(MovingWindowPolicy())


class BootstrapStrategy(MeanVarianceStrategy):
    """The study's model on a :class:`Bootstrap` set.

    Args:
        resamples, alpha, scheme, block_length, sample_size, seed: As for :class:`Bootstrap`.
        radius, budget, semidefinite: These and the rest are as for :class:`MovingWindowStrategy`.

    Example:
        >>> from bt_robust import BootstrapStrategy, decide
        >>> plan = decide("demo", BootstrapStrategy, scheme="stationary", calibrate=False)
        >>> plan.risk["worst_volatility"] > plan.risk["volatility"]
        True
    """

    _policy_class: Any = BootstrapPolicy
    params: Any = params_for(BootstrapPolicy())


class RecommendedStrategy(BootstrapStrategy):
    """A robust setting chosen to hold up after costs; docs/recommended.md gives the reasons.

    It is :class:`BootstrapStrategy` with ``risk_aversion=20``, ``radius=0.5`` and ``cost_aware``.

    Args:
        weight_cap: The most weight of a stock, or twice the equal weight if that is more.

    Example:
        >>> from bt_robust import RecommendedStrategy, decide
        >>> max(decide("demo", RecommendedStrategy, calibrate=False).rebalance.targets.values())
        0.5
    """

    _policy_class: Any = RecommendedPolicy
    params: Any = params_for(RecommendedPolicy())


def class_for(policy: Any) -> type:
    """The Backtrader class of a built-in policy, and :class:`PolicyStrategy` for any other."""
    faces = (kind for kind in globals().values() if isinstance(kind, type))
    found = (kind for kind in faces if vars(kind).get("_policy_class") is type(policy))
    return next(found, PolicyStrategy)
