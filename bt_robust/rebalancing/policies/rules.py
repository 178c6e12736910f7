"""The policies that follow a rule, and estimate no returns."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.inputs.table import read_tables
from bt_robust.optimize import CashShare, RobustOptimizer
from bt_robust.optimize.parity import risk_parity
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing.fixed_weights import FixedWeights
from bt_robust.rebalancing.policies.optimizing import check_constraints
from bt_robust.rebalancing.policy import Targets
from bt_robust.rebalancing.schedule import AUTO, ONCE
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import solve
from bt_robust.serialization import Stored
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
        rebalancer.schedule.dates = self.weight_table.dates

    def weights(self, snapshot: Snapshot) -> Targets:
        table: FixedWeights = self.weight_table
        return table.on(snapshot.date, snapshot.all_tickers)


@dataclass(frozen=True)
class RiskParityPolicy(Stored):
    """Each stock has the same share of the portfolio's variance.

    Under ``constraints``, it holds the allowed portfolio with the least tracking error to that one.
    """

    risk_model: Any = DEFAULTS["risk_model"]
    constraints: Any = DEFAULTS["constraints"]

    def __post_init__(self) -> None:
        vars(self).update(constraints=RobustOptimizer(constraints=self.constraints).constraints)

    def check(self, rebalancer: "Rebalancer") -> None:
        with_risk(Nominal(), self.risk_model)
        check_constraints(RobustOptimizer(constraints=self.constraints), rebalancer)

    def weights(self, snapshot: Snapshot) -> Targets:
        risk = with_risk(Nominal(), self.risk_model)
        parity = risk_parity(risk.estimate(snapshot.returns).moments.matrix(upper=True))
        weights = dict(zip(snapshot.tickers, (snapshot.free * parity).tolist(), strict=True))
        if not self.constraints:
            return weights
        aim = weights | {ticker: snapshot.holdings[ticker] for ticker in snapshot.frozen}
        invested = 1 - max(
            (c.share for c in self.constraints if isinstance(c, CashShare)), default=0
        )
        optimizer = RobustOptimizer(_Tracking(risk, aim, invested), 1.0, self.constraints)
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
