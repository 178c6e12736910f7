"""Backtrader's side: feed, broker, strategy classes, sizer and analyzers."""

from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.optimize.constraints.groups import read_groups
from bt_robust.rebalancing.screen import Screen
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.trading.analyzers import CapitalGain, RebalanceLog
from bt_robust.trading.broker.market_broker import MarketBroker
from bt_robust.trading.rebalance import PolicyStrategy, RebalanceStrategy
from bt_robust.trading.sizer import LotSizer
from bt_robust.trading.strategies import (
    BootstrapStrategy,
    BuyAndHoldStrategy,
    EqualWeightStrategy,
    FixedWeightsStrategy,
    MeanVarianceStrategy,
    MinVarianceStrategy,
    MovingWindowStrategy,
    RecommendedStrategy,
    RiskParityStrategy,
    RobustMomentumStrategy,
    RobustStrategy,
)
from bt_robust.uncertainty.forecasts import read_forecasts

__all__ = [
    "BootstrapStrategy",
    "BuyAndHoldStrategy",
    "CapitalGain",
    "Delisting",
    "EqualWeightStrategy",
    "FixedWeightsStrategy",
    "LotSizer",
    "MarketBroker",
    "MeanVarianceStrategy",
    "MinVarianceStrategy",
    "MovingWindowStrategy",
    "PolicyStrategy",
    "RebalanceLog",
    "RebalanceStrategy",
    "RecommendedStrategy",
    "RiskParityStrategy",
    "RobustMomentumStrategy",
    "RobustStrategy",
    "Screen",
    "Snapshot",
    "read_forecasts",
    "read_groups",
]
