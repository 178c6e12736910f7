"""Many runs: comparisons, sweeps, their evidence, outlooks, and the study."""

from typing import TYPE_CHECKING, Any

from bt_robust.research.comparison.result import Comparison
from bt_robust.research.comparison.run import compare
from bt_robust.research.evidence import Evidence
from bt_robust.research.outlooks.result import Outlook
from bt_robust.research.outlooks.run import outlook
from bt_robust.research.pooling.result import PooledComparison
from bt_robust.research.studies.replication import Replication, replicate
from bt_robust.research.studies.result import Study
from bt_robust.research.studies.run import study
from bt_robust.research.sweeps.grid import sweep
from bt_robust.research.sweeps.result import Sweep
from bt_robust.research.sweeps.walk_forward import WalkForward
from bt_robust.simulation import BacktestResult, Decision, Settings, StrategySpec, backtest, decide

if TYPE_CHECKING:
    from bt_robust.report import write_csv, write_report

__all__ = [
    "BacktestResult",
    "Comparison",
    "Decision",
    "Evidence",
    "Outlook",
    "PooledComparison",
    "Replication",
    "Settings",
    "StrategySpec",
    "Study",
    "Sweep",
    "WalkForward",
    "backtest",
    "compare",
    "decide",
    "outlook",
    "replicate",
    "study",
    "sweep",
    "write_csv",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """The two writers are exported here too, but their package imports this one."""
    if name not in ("write_csv", "write_report"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bt_robust import report

    return getattr(report, name)
