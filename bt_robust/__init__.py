"""Robust mean-variance rebalancing for Backtrader.

The public names are imported on first use, so that importing the package loads no heavy library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "AccountError AuditError BrokerError BtRobustError BtRobustWarning DataError "
    "FetchError InfeasibleError LimitError RunStoppedError SettingError SolverError "
    "StalePricesError",
    "market": "Finding Market ReadOptions demo_market fetch load_market",
    "uncertainty": "Bootstrap Box Budgeted Ellipsoid Estimator ExponentialWeights FactorModel "
    "Forecasts MovingWindow Nominal Semidefinite ShrunkCovariance Uncertainty "
    "read_forecasts Ball ResidualMomentum Views",
    "optimize": "ActiveWeights Bounds CashShare DaysOfVolume GroupLimit Groups MaxHoldings "
    "MaxReturn MaxSharpe MaxVolatility MinRisk MinWeight RobustOptimizer Solution TrackingError "
    "TradingCosts Turnover frontier read_groups Breach Constraint Objective "
    "MinCVaR MaxCVaR MinTrackingError Leverage Borrowing",
    "allocation": "Allocation Costs allocate",
    "ledger": "Delisting",
    "rebalancing": "Plan Policy Rebalancer Screen Snapshot",
    "trading": "BootstrapStrategy CapitalGain EqualWeightStrategy LotSizer MarketBroker "
    "MeanVarianceStrategy MinVarianceStrategy MovingWindowStrategy RebalanceLog "
    "RebalanceStrategy RecommendedStrategy RobustStrategy "
    "BuyAndHoldStrategy FixedWeightsStrategy RiskParityStrategy PolicyStrategy "
    "RobustMomentumStrategy",
    "simulation": "BacktestResult Decision Performance Settings StrategySpec backtest decide",
    "research": "Comparison Evidence Replication Sweep WalkForward compare replicate sweep "
    "PooledComparison Outlook outlook Study study",
    "report": "write_csv write_report",
    "paper": "FillReport PaperAccount RunReport",
}

if TYPE_CHECKING:
    from bt_robust.allocation import *  # noqa: F403
    from bt_robust.errors import *  # noqa: F403
    from bt_robust.market import *  # noqa: F403
    from bt_robust.optimize import *  # noqa: F403
    from bt_robust.paper import *  # noqa: F403
    from bt_robust.rebalancing import *  # noqa: F403
    from bt_robust.report import *  # noqa: F403
    from bt_robust.research import *  # noqa: F403
    from bt_robust.simulation import *  # noqa: F403
    from bt_robust.trading import *  # noqa: F403
    from bt_robust.uncertainty import *  # noqa: F403
else:
    __all__ = sorted(" ".join(_HOMES.values()).split())

    def __getattr__(name: str) -> Any:
        for package, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"bt_robust.{package}"), name)
        raise AttributeError(f"module 'bt_robust' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
