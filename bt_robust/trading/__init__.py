"""The Backtrader layer: feed, broker, strategies, sizer and analyzers."""

from bt_robust.trading.analyzers import CapitalGain, RebalanceLog
from bt_robust.trading.broker import MarketBroker
from bt_robust.trading.corporate import Delisting
from bt_robust.trading.rebalance import RebalanceStrategy
from bt_robust.trading.screen import Screen
from bt_robust.trading.sizer import LotSizer
from bt_robust.trading.snapshot import Snapshot
from bt_robust.trading.strategies import (
    BootstrapStrategy,
    EqualWeightStrategy,
    MeanVarianceStrategy,
    MinVarianceStrategy,
    MovingWindowStrategy,
    RecommendedStrategy,
    RobustStrategy,
)

__all__ = [
    "BootstrapStrategy",
    "CapitalGain",
    "Delisting",
    "EqualWeightStrategy",
    "LotSizer",
    "MarketBroker",
    "MeanVarianceStrategy",
    "MinVarianceStrategy",
    "MovingWindowStrategy",
    "RebalanceLog",
    "RebalanceStrategy",
    "RecommendedStrategy",
    "RobustStrategy",
    "Screen",
    "Snapshot",
]
