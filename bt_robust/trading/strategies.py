"""The built-in strategies."""

from dataclasses import replace
from typing import Any

import numpy as np

from bt_robust import durations, validate
from bt_robust.errors import SettingError
from bt_robust.optimize import Bounds, Groups, MaxSharpe, RobustOptimizer, Solution, TradingCosts
from bt_robust.optimize.objectives.base import objective_of
from bt_robust.optimize.parity import risk_parity
from bt_robust.rebalancing.rebalancer import Targets
from bt_robust.rebalancing.schedule import ONCE
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import solve, with_volumes
from bt_robust.trading.inputs import read_forecasts
from bt_robust.trading.rebalance import RebalanceStrategy
from bt_robust.uncertainty import (
    Bootstrap,
    Budgeted,
    Ellipsoid,
    Forecasts,
    MovingWindow,
    Nominal,
    Semidefinite,
    ShrunkCovariance,
    Uncertainty,
)
from bt_robust.uncertainty.forecasts import Centred
from bt_robust.uncertainty.nominal import PointEstimate
from bt_robust.uncertainty.risk import with_risk


class EqualWeightStrategy(RebalanceStrategy):
    """The same weight in every stock that may be bought."""

    estimates_risk = False

    def target_weights(self, snapshot: Snapshot) -> Targets:
        return dict.fromkeys(snapshot.tickers, _free(snapshot) / len(snapshot.tickers))


class BuyAndHoldStrategy(EqualWeightStrategy):
    """Buys equal weights once, and keeps them. Dividends and later deposits stay in cash."""

    params: Any = (("rebalance", "once"),)
    _fixed_params = ("rebalance",)

    def start(self) -> None:
        if self.p.rebalance not in ONCE:
            raise SettingError(
                f"buy-and-hold buys once; for rebalance={self.p.rebalance!r}, use equal-weight"
            )
        super().start()


class RiskParityStrategy(RebalanceStrategy):
    """Each stock has the same share of the portfolio's variance.

    Args:
        risk_model: A part such as :class:`FactorModel`, or its name. By default the sample's.

    Example:
        >>> from bt_robust import RiskParityStrategy, decide
        >>> decide("demo", RiskParityStrategy).table["risk_share"].round(2).tolist()
        [0.25, 0.25, 0.25, 0.25]
    """

    params: Any = (("risk_model", None),)

    def start(self) -> None:
        super().start()
        self._estimator = with_risk(Nominal(), self.p.risk_model)

    def target_weights(self, snapshot: Snapshot) -> Targets:
        covariance = self._estimator.estimate(snapshot.returns).moments.matrix(upper=True)
        weights = _free(snapshot) * risk_parity(covariance)
        return dict(zip(snapshot.tickers, weights.tolist(), strict=True))


def _free(snapshot: Snapshot) -> float:
    """The share of the account that is not in frozen holdings."""
    return max(1 - sum(snapshot.holdings[ticker] for ticker in snapshot.frozen), 0)


class OptimizingStrategy(RebalanceStrategy):
    """Rebuilds a set from the lookback and solves for the worst case.

    With ``cost_aware``, the objective includes the broker's own fees and slippage, spread over
    the time to the next rebalance. ``risk_model`` is a part such as :class:`FactorModel`, or its
    name, and goes around the set. ``nominal`` makes the strategy's twin, which trusts the set's
    point estimate and is the same in all else.
    """

    params: Any = (("cost_aware", False), ("risk_model", None), ("nominal", False))

    def make_optimizer(self) -> RobustOptimizer:
        """The optimiser that this strategy's parameters describe."""
        raise SettingError(f"{type(self).__name__} must define make_optimizer(self)")

    def start(self) -> None:
        super().start()
        self._is_twin = self._newer_param("nominal", False)
        validate.choice("nominal", self._is_twin, (True, False))
        self.optimizer = self._completed_optimizer()
        self.optimizer.check_tickers(self.tape.tickers)
        for groups in (each for each in self.optimizer.constraints if isinstance(each, Groups)):
            self._check_groups(groups)
        base = self.optimizer.uncertainty
        while hasattr(base, "base"):
            base = base.base
        if isinstance(base, MovingWindow) and durations.is_longer(base.window, self.p.lookback):
            raise SettingError(
                f"window={base.window} is longer than lookback={self.p.lookback}; shorten the "
                "window or lengthen the lookback"
            )

    def _completed_optimizer(self) -> RobustOptimizer:
        """:meth:`make_optimizer`, with the parameters that go with any optimiser."""
        optimizer = self.make_optimizer()
        if (model := self._newer_param("risk_model")) is not None:
            optimizer = replace(optimizer, uncertainty=with_risk(optimizer.uncertainty, model))
        return optimizer

    def _check_groups(self, groups: Groups) -> None:
        tickers = self._tickers[~self._barred_columns].tolist()
        limits = groups.among(tickers)
        if not limits:
            raise SettingError(f"the groups name none of the tickers {validate.listing(tickers)}")
        if not (groups.upper or groups.lower):
            raise SettingError("the groups have no limit; give --group-limit, or a column limit")
        if free := sorted(set(tickers).difference(*(each.tickers for each in limits))):
            self._managed_portfolio.warn(
                f"in no group, and so not limited: {validate.listing(free)}"
            )

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        """The optimiser for one rebalance."""
        optimizer = with_volumes(self.optimizer, snapshot)
        if not self.p.cost_aware:
            return optimizer
        costs = self._managed_portfolio.costs()
        rates = (costs.buy + costs.slippage, costs.sell + costs.sales_tax + costs.slippage)
        period = self.schedule.holding_period(snapshot.bars_a_day)
        least = costs.minimum / snapshot.value if snapshot.value > 0 else 0.0
        return replace(optimizer, costs=TradingCosts(*rates, period, least))

    def _optimizer_in_use(self, snapshot: Snapshot) -> RobustOptimizer:
        """:meth:`optimizer_for`, whose set a twin gives up after any subclass has shaped it."""
        optimizer = self.optimizer_for(snapshot)
        if not self._is_twin:
            return optimizer
        return replace(optimizer, uncertainty=PointEstimate(optimizer.uncertainty))

    def target_weights(self, snapshot: Snapshot) -> Solution:
        return solve(self._optimizer_in_use(snapshot), snapshot, self.tape.tickers)


class _ForecastingStrategy(OptimizingStrategy):
    """A strategy that weighs returns against risk.

    Its set is centred on any ``forecasts``: a file, or as for :class:`Forecasts`. ``objective`` is
    a part such as :class:`MaxSharpe`, or "utility", "max-sharpe", "max-return" or "min-risk". A
    ``target_return`` implies the last.
    """

    params: Any = (("forecasts", None), ("objective", None), ("target_return", None))

    def forecasts_for(self, snapshot: Snapshot) -> Any:
        """Yearly expected returns by ticker, a :class:`Forecasts`, or None for the set's own."""
        return self._given_forecasts

    def _completed_optimizer(self) -> RobustOptimizer:
        optimizer, given = super()._completed_optimizer(), self._newer_param("forecasts")
        self._given_forecasts = None if given is None else read_forecasts(given)
        aim = self._newer_param("objective"), self._newer_param("target_return")
        if any(each is not None for each in aim):
            optimizer = replace(optimizer, objective=objective_of(*aim))
        if self._given_forecasts is not None:
            self._given_forecasts.check_tickers(self.tape.tickers)
        return optimizer

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        optimizer, account = super().optimizer_for(snapshot), self._managed_portfolio.account
        rate = None if account is None else account.cash_rate
        if rate is not None and optimizer.objective == MaxSharpe():
            optimizer = replace(optimizer, objective=MaxSharpe(rate.on(snapshot.date)))
        if (given := self.forecasts_for(snapshot)) is None:
            return optimizer
        forecasts = Forecasts.of(given)
        if forecasts is not self._given_forecasts:
            forecasts.check_tickers(self.tape.tickers)
        centred = Centred(optimizer.uncertainty, forecasts, optimizer.periods_per_year)
        return replace(optimizer, uncertainty=centred)


class RobustStrategy(_ForecastingStrategy):
    """Rebalances by any :class:`RobustOptimizer`, given as ``optimizer``."""

    params: Any = (("optimizer", RobustOptimizer()),)

    def make_optimizer(self) -> RobustOptimizer:
        if not isinstance(self.p.optimizer, RobustOptimizer):
            raise SettingError(f"optimizer must be a RobustOptimizer, not {self.p.optimizer!r}")
        return self.p.optimizer


class _OneSetStrategy(OptimizingStrategy):
    """A strategy named for its set. ``constraints`` and ``band`` are the optimiser's."""

    params: Any = (("constraints", ()), ("band", 0.0))

    def _optimizer(self, uncertainty: Uncertainty, risk_aversion: float) -> RobustOptimizer:
        return RobustOptimizer(uncertainty, risk_aversion, self.p.constraints, band=self.p.band)


class MinVarianceStrategy(_OneSetStrategy):
    """The least variance under the Ledoit–Wolf covariance. It makes no promise on the mean."""

    def make_optimizer(self) -> RobustOptimizer:
        return self._optimizer(ShrunkCovariance(), 1.0)

    def target_weights(self, snapshot: Snapshot) -> Solution:
        return replace(super().target_weights(snapshot), worst_mean=np.nan)


class MeanVarianceStrategy(_ForecastingStrategy, _OneSetStrategy):
    """Classical mean-variance. It also has the parameters of :class:`RebalanceStrategy`.

    Args:
        risk_aversion: γ, which has no unit.
        ellipsoid, diagonal_ellipsoid: The size of an :class:`Ellipsoid` on the means, in standard
            errors. By default there is none.
        constraints, band, objective: As for :class:`RobustOptimizer`. An objective may be named.
        target_return: The least that the worst case must earn, as a yearly fraction.
        forecasts: Yearly expected returns: a file, or as for :class:`Forecasts`.
        cost_aware: Weigh the broker's own fees and slippage in the objective.
        risk_model: A part such as :class:`FactorModel`, or its name.
        nominal: Trust the set's point estimate, as a nominal twin does.

    Example:
        >>> from bt_robust import MeanVarianceStrategy, decide
        >>> views = {"AAPL": 0.0, "GOOG": 0.0, "IBM": 0.3, "MSFT": 0.0}
        >>> decide("demo", MeanVarianceStrategy, forecasts=views).rebalance.targets
        {'IBM': 1}
    """

    params: Any = (("risk_aversion", 5.0), ("ellipsoid", None), ("diagonal_ellipsoid", None))

    def uncertainty(self) -> Uncertainty:
        return Nominal()

    def make_optimizer(self) -> RobustOptimizer:
        uncertainty = self.uncertainty()
        if self.p.ellipsoid is not None:
            uncertainty = Ellipsoid(uncertainty, self.p.ellipsoid)
        if (size := self.p.diagonal_ellipsoid) is not None:
            uncertainty = Ellipsoid(uncertainty, size, diagonal=True)
        return self._optimizer(uncertainty, self.p.risk_aversion)


class _BoxStrategy(MeanVarianceStrategy):
    """``radius`` scales the box, ``budget`` makes it :class:`Budgeted`, and so on."""

    params: Any = (("radius", 1.0), ("budget", None), ("semidefinite", False))

    def _refined(self, box: Uncertainty) -> Uncertainty:
        box = box if self.p.budget is None else Budgeted(box, self.p.budget)
        return Semidefinite(box) if self.p.semidefinite else box


class MovingWindowStrategy(_BoxStrategy):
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

    params: Any = (("window", 90),)

    def uncertainty(self) -> Uncertainty:
        return self._refined(MovingWindow(self.p.window, self.p.radius))


class BootstrapStrategy(_BoxStrategy):
    """The study's model on a :class:`Bootstrap` set.

    Args:
        resamples, alpha, scheme, block_length, sample_size, seed: As for :class:`Bootstrap`.
        radius: This and the rest are as for :class:`MovingWindowStrategy`, which has a window too.

    Example:
        >>> from bt_robust import BootstrapStrategy, decide
        >>> plan = decide("demo", BootstrapStrategy, scheme="stationary", calibrate=False)
        >>> plan.risk["worst_volatility"] > plan.risk["volatility"]
        True
    """

    params: Any = (
        ("resamples", 1000),
        ("alpha", 0.05),
        ("scheme", "iid"),
        ("block_length", None),
        ("sample_size", None),
        ("seed", 0),
    )

    def uncertainty(self) -> Uncertainty:
        names = ("resamples", "alpha", "scheme", "block_length", "sample_size", "seed", "radius")
        return self._refined(Bootstrap(**{name: getattr(self.p, name) for name in names}))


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

    params: Any = (
        ("risk_aversion", 20.0),
        ("radius", 0.5),
        ("cost_aware", True),
        ("weight_cap", 0.05),
    )

    def make_optimizer(self) -> RobustOptimizer:
        validate.number("weight_cap", self.p.weight_cap, 0, 1)
        return super().make_optimizer()

    def optimizer_for(self, snapshot: Snapshot) -> RobustOptimizer:
        optimizer = super().optimizer_for(snapshot)
        cap = min(max(self.p.weight_cap, 2 / len(snapshot.tickers)), 1.0)
        return replace(optimizer, constraints=(*optimizer.constraints, Bounds(upper=cap)))
