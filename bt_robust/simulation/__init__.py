"""One run: its settings, the two drivers, the result and its figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bt_robust.simulation.backtests import backtest
from bt_robust.simulation.decision.decide import Decision, decide
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

if TYPE_CHECKING:
    from bt_robust.simulation.result.performance import Performance

__all__ = [
    "BacktestResult",
    "Decision",
    "Performance",
    "Settings",
    "StrategySpec",
    "backtest",
    "decide",
]


def __getattr__(name: str) -> Any:
    """The analyzer is imported on first use, since it loads Backtrader."""
    if name != "Performance":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("bt_robust.simulation.result.performance").Performance
