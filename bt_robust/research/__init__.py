"""Backtests, comparisons, sweeps, their statistics and reports, and the study's replication."""

from bt_robust.research.backtests import backtest
from bt_robust.research.comparison import Comparison, compare
from bt_robust.research.decision import Decision, decide
from bt_robust.research.evidence import Evidence
from bt_robust.research.export import write_csv
from bt_robust.research.report.page import write_report
from bt_robust.research.result import BacktestResult
from bt_robust.research.settings import Settings
from bt_robust.research.spec import StrategySpec
from bt_robust.research.study.replication import Replication, replicate
from bt_robust.research.sweeps.grid import sweep
from bt_robust.research.sweeps.result import Sweep
from bt_robust.research.sweeps.walk_forward import WalkForward

__all__ = [
    "BacktestResult",
    "Comparison",
    "Decision",
    "Evidence",
    "Replication",
    "Settings",
    "StrategySpec",
    "Sweep",
    "WalkForward",
    "backtest",
    "compare",
    "decide",
    "replicate",
    "sweep",
    "write_csv",
    "write_report",
]
