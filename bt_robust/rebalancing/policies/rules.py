"""The policies that follow a rule, and estimate no returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError, SolverError
from bt_robust.inputs.table import read_tables
from bt_robust.optimize import CashShare, Constraint, Leverage, RobustOptimizer, Solution
from bt_robust.optimize.parity import RiskBudgets, risk_parity
from bt_robust.optimize.problem import DUST
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing.fixed_weights import FixedWeights
from bt_robust.rebalancing.policies.optimizing import check_constraints
from bt_robust.rebalancing.policy import Targets
from bt_robust.rebalancing.schedule import AUTO, ONCE
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import solve
from bt_robust.serialization import Stored
from bt_robust.tickers import matched, matched_keys
from bt_robust.uncertainty import Box, Uncertainty
from bt_robust.uncertainty.nominal import Nominal
from bt_robust.uncertainty.recentred import RecentredMoments
from bt_robust.uncertainty.risk import with_risk

if TYPE_CHECKING:
    from bt_robust.rebalancing.rebalancer import Rebalancer


@dataclass(frozen=True)
class EqualWeightPolicy(Stored):
    """The same weight in every stock that may be bought."""

    estimates_risk = False

    def check(self, rebalancer: "Rebalancer") -> None:
        _check_long_only(rebalancer)

    def weights(self, snapshot: Snapshot) -> Targets:
        return dict.fromkeys(snapshot.tickers, snapshot.free / len(snapshot.tickers))


class BuyAndHoldPolicy(EqualWeightPolicy):
    """Keeps what is held, or else buys equal weights. Deposits buy more of the same."""

    plan_defaults: ClassVar = {"rebalance": "once", "buy_only": True}
    fixed_params = ("rebalance", "buy_only")

    def check(self, rebalancer: "Rebalancer") -> None:
        if (rule := rebalancer.plan.rebalance) not in ONCE:
            raise SettingError(f"buy-and-hold buys once; for rebalance={rule!r}, use equal-weight")
        rebalancer.invests_deposits = True
        super().check(rebalancer)

    def weights(self, snapshot: Snapshot) -> Targets:
        held, cash = snapshot.holdings, max(1 - sum(snapshot.holdings.values()), 0)
        mix = {t: held[t] for t in snapshot.tickers if t in held} or dict.fromkeys(
            snapshot.tickers, 1
        )
        total = sum(mix.values())
        return held | {t: held.get(t, 0) + cash * part / total for t, part in mix.items()}


@dataclass(frozen=True)
class FixedWeightsPolicy(Stored):
    """The weights in a :class:`FixedWeights`, which the option ``weights`` gives."""

    weight_table: Any = None

    estimates_risk = False
    plan_defaults: ClassVar = {"lookback": 0, "rebalance": AUTO}

    def __post_init__(self) -> None:
        vars(self).update(read_tables(vars(self)))

    def check(self, rebalancer: "Rebalancer") -> None:
        if self.weight_table is None:
            raise SettingError("fixed-weights needs weights, such as VTI=60%,AGG=40% or a file")
        self.weight_table.check_tickers(rebalancer.tape.tickers)
        self.weight_table.check_leverage(rebalancer.trader)
        schedule, trader = rebalancer.schedule, rebalancer.trader
        schedule.dates, warn = self.weight_table.dates, rebalancer.portfolio.warn
        saves = trader.account is not None and trader.account.deposit > 0
        if schedule.dates and not schedule.regular and (saves or trader.plan.drawdown_limit):
            warn(
                "cash from deposit or drawdown_limit waits for the next date of the weights; give "
                "rebalance to invest it sooner"
            )

    def weights(self, snapshot: Snapshot) -> Targets:
        table: FixedWeights = self.weight_table
        return table.on(snapshot.date, snapshot.all_tickers)


@dataclass(frozen=True)
class RiskParityPolicy(Stored):
    """Each stock has the same share of the portfolio's variance, or its ``risk_budgets`` share.

    Under ``constraints``, it holds the allowed portfolio with the least tracking error to that one.
    """

    risk_model: Any = DEFAULTS["risk_model"]
    constraints: Any = DEFAULTS["constraints"]
    risk_budgets: Any = None

    def __post_init__(self) -> None:
        vars(self).update(constraints=RobustOptimizer(constraints=self.constraints).constraints)
        if self.risk_budgets is not None:
            vars(self).update(risk_budgets=RiskBudgets.read(self.risk_budgets))

    def check(self, rebalancer: "Rebalancer") -> None:
        with_risk(Nominal(), self.risk_model)
        check_constraints(RobustOptimizer(constraints=self.constraints), rebalancer)
        _check_long_only(rebalancer)
        if self.risk_budgets is not None:
            tickers = rebalancer.tape.tickers
            excluded = matched(rebalancer.plan.exclude or (), tickers)
            self.risk_budgets.check_tickers(tickers, rebalancer.tradable.difference(excluded))

    def weights(self, snapshot: Snapshot) -> Targets:
        given = self.risk_budgets or RiskBudgets({"*": 1.0})
        named = matched_keys(given.budgets, snapshot.all_tickers)
        budgets = np.array([named.get(t, named.get("*", 0.0)) for t in snapshot.tickers], float)
        if not budgets.any():
            raise SolverError("no stock that may be bought has a budget in risk_budgets")
        risk, among = with_risk(Nominal(), self.risk_model), budgets.nonzero()[0]
        covariance = risk.estimate(snapshot.returns).moments.matrix(upper=True)
        parity = snapshot.free * risk_parity(covariance[np.ix_(among, among)], budgets[among])
        weights = dict(zip([snapshot.tickers[at] for at in among], parity.tolist(), strict=True))
        if not self.constraints:
            return weights
        return nearest_allowed(weights, risk, self.constraints, snapshot)


def _check_long_only(rebalancer: "Rebalancer") -> None:
    plan = rebalancer.plan
    if plan.net is not None and plan.net <= 0:
        raise SettingError(f"this strategy holds no shorts, so net must be above 0, not {plan.net}")
    if plan.leverage is not None and plan.net is None:
        rebalancer.portfolio.warn(
            "leverage has no effect, because this holds no shorts: to borrow cash, give net too"
        )


def nearest_allowed(
    weights: dict[str, float],
    risk: Uncertainty,
    constraints: Sequence[Constraint],
    snapshot: Snapshot,
) -> Solution:
    """The allowed portfolio with the least tracking error to these weights."""
    aim = weights | {ticker: snapshot.holdings[ticker] for ticker in snapshot.frozen}
    scale, every = 1.0, (*constraints, *snapshot._constraints)
    if not any(isinstance(each, Leverage) for each in every):
        if min(weights.values(), default=0) < -DUST:
            raise SettingError("weights with short sales need leverage, to go with constraints")
        total = sum(aim.values())
        invested = 1 - max((c.share for c in constraints if isinstance(c, CashShare)), default=0)
        if total < invested - 1e-6:
            constraints = (*constraints, CashShare(min(1 - total, 1)))
        scale = min(invested / (total or 1), 1)
    optimizer = RobustOptimizer(_Tracking(risk, aim, scale), 1.0, constraints)
    found = solve(optimizer, replace(snapshot, cash_rate=None))
    return replace(found, objective=math.nan, worst_mean=math.nan)


@dataclass(frozen=True)
class _Tracking:
    """Means of Σa, under which the utility at γ = 1 is the tracking variance to a = scale × aim."""

    risk: Uncertainty
    aim: dict[str, float]
    scale: float

    def estimate(self, returns: pd.DataFrame) -> Box:
        box = self.risk.estimate(returns)
        means = self.scale * box.moments.matrix(True) @ [self.aim.get(t, 0.0) for t in box.tickers]
        return box.changed(moments=RecentredMoments(box.moments, (means,) * 3))
