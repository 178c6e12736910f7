"""Robust mean-variance rebalancing for Backtrader.

The public names are imported on first use, so that importing the package loads no heavy library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bt_robust.allocation import Allocation, Costs, allocate
    from bt_robust.errors import (
        AccountError,
        BrokerError,
        BtRobustError,
        BtRobustWarning,
        DataError,
        FetchError,
        InfeasibleError,
        LimitError,
        RunStoppedError,
        SettingError,
        SolverError,
        StalePricesError,
    )
    from bt_robust.market import Finding, Market, ReadOptions, demo_market, fetch, load_market
    from bt_robust.optimize import (
        Bounds,
        CashShare,
        GroupLimit,
        MaxHoldings,
        MinWeight,
        RobustOptimizer,
        Solution,
        TradingCosts,
        Turnover,
    )
    from bt_robust.paper import PaperAccount
    from bt_robust.research import (
        BacktestResult,
        Comparison,
        Settings,
        StrategySpec,
        Sweep,
        WalkForward,
        backtest,
        compare,
        replicate,
        sweep,
        write_report,
    )
    from bt_robust.trading import (
        BootstrapStrategy,
        CapitalGain,
        Delisting,
        EqualWeightStrategy,
        LotSizer,
        MarketBroker,
        MeanVarianceStrategy,
        MinVarianceStrategy,
        MovingWindowStrategy,
        RebalanceLog,
        RebalanceStrategy,
        RecommendedStrategy,
        RobustStrategy,
        Screen,
        Snapshot,
    )
    from bt_robust.uncertainty import (
        Bootstrap,
        Box,
        Budgeted,
        Ellipsoid,
        MovingWindow,
        Nominal,
        Semidefinite,
        ShrunkCovariance,
        Uncertainty,
    )

__all__ = [
    "AccountError",
    "Allocation",
    "BacktestResult",
    "Bootstrap",
    "BootstrapStrategy",
    "Bounds",
    "Box",
    "BrokerError",
    "BtRobustError",
    "BtRobustWarning",
    "Budgeted",
    "CapitalGain",
    "CashShare",
    "Comparison",
    "Costs",
    "DataError",
    "Delisting",
    "Ellipsoid",
    "EqualWeightStrategy",
    "FetchError",
    "Finding",
    "GroupLimit",
    "InfeasibleError",
    "LimitError",
    "LotSizer",
    "Market",
    "MarketBroker",
    "MaxHoldings",
    "MeanVarianceStrategy",
    "MinVarianceStrategy",
    "MinWeight",
    "MovingWindow",
    "MovingWindowStrategy",
    "Nominal",
    "PaperAccount",
    "ReadOptions",
    "RebalanceLog",
    "RebalanceStrategy",
    "RecommendedStrategy",
    "RobustOptimizer",
    "RobustStrategy",
    "RunStoppedError",
    "Screen",
    "Semidefinite",
    "SettingError",
    "Settings",
    "ShrunkCovariance",
    "Snapshot",
    "Solution",
    "SolverError",
    "StalePricesError",
    "StrategySpec",
    "Sweep",
    "TradingCosts",
    "Turnover",
    "Uncertainty",
    "WalkForward",
    "allocate",
    "backtest",
    "compare",
    "demo_market",
    "fetch",
    "load_market",
    "replicate",
    "sweep",
    "write_report",
]

_HOMES = {
    "errors": (
        "AccountError BrokerError BtRobustError BtRobustWarning DataError FetchError "
        "InfeasibleError LimitError RunStoppedError SettingError SolverError "
        "StalePricesError"
    ),
    "market": ("Finding Market ReadOptions demo_market fetch load_market"),
    "uncertainty": (
        "Bootstrap Box Budgeted Ellipsoid MovingWindow Nominal Semidefinite "
        "ShrunkCovariance Uncertainty"
    ),
    "optimize": (
        "Bounds CashShare GroupLimit MaxHoldings MinWeight RobustOptimizer Solution "
        "TradingCosts Turnover"
    ),
    "allocation": ("Allocation Costs allocate"),
    "trading": (
        "BootstrapStrategy CapitalGain Delisting EqualWeightStrategy LotSizer "
        "MarketBroker MeanVarianceStrategy MinVarianceStrategy MovingWindowStrategy "
        "RebalanceLog RebalanceStrategy RecommendedStrategy RobustStrategy Screen "
        "Snapshot"
    ),
    "research": (
        "BacktestResult Comparison Settings StrategySpec Sweep WalkForward backtest "
        "compare replicate sweep write_report"
    ),
    "paper": ("PaperAccount"),
}


def __getattr__(name: str) -> Any:
    for package, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"bt_robust.{package}"), name)
    raise AttributeError(f"module 'bt_robust' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
