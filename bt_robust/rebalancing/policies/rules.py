"""The policies that need no optimiser."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bt_robust.errors import SettingError
from bt_robust.optimize.parity import risk_parity
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing.policy import Targets
from bt_robust.rebalancing.schedule import ONCE
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.serialization import Stored
from bt_robust.uncertainty.nominal import Nominal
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
    """Equal weights, bought once."""

    plan_defaults: ClassVar = {"rebalance": "once"}
    fixed_params = ("rebalance",)

    def check(self, rebalancer: "Rebalancer") -> None:
        if (rule := rebalancer.plan.rebalance) not in ONCE:
            raise SettingError(f"buy-and-hold buys once; for rebalance={rule!r}, use equal-weight")


@dataclass(frozen=True)
class RiskParityPolicy(Stored):
    """Each stock has the same share of the portfolio's variance."""

    risk_model: Any = DEFAULTS["risk_model"]

    def check(self, rebalancer: "Rebalancer") -> None:
        with_risk(Nominal(), self.risk_model)

    def weights(self, snapshot: Snapshot) -> Targets:
        box = with_risk(Nominal(), self.risk_model).estimate(snapshot.returns)
        weights = snapshot.free * risk_parity(box.moments.matrix(upper=True))
        return dict(zip(snapshot.tickers, weights.tolist(), strict=True))
