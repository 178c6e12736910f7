"""One run: its settings, the two drivers, the result and its figures."""

from bt_robust.simulation.backtests import backtest
from bt_robust.simulation.decision.decide import Decision, decide
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.performance import Performance
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

__all__ = [
    "BacktestResult",
    "Decision",
    "Performance",
    "Settings",
    "StrategySpec",
    "backtest",
    "decide",
]
