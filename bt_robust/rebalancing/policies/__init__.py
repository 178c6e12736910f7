"""The built-in policies."""

from bt_robust.rebalancing.policies.mean_variance import (
    BootstrapPolicy,
    MeanVariancePolicy,
    MinVariancePolicy,
    MovingWindowPolicy,
    RecommendedPolicy,
    RobustMomentumPolicy,
    RobustPolicy,
)
from bt_robust.rebalancing.policies.rules import (
    BuyAndHoldPolicy,
    EqualWeightPolicy,
    RiskParityPolicy,
)

BUILT_IN: dict[str, type] = {
    "moving-window": MovingWindowPolicy,
    "bootstrap": BootstrapPolicy,
    "recommended": RecommendedPolicy,
    "robust-momentum": RobustMomentumPolicy,
    "mean-variance": MeanVariancePolicy,
    "min-variance": MinVariancePolicy,
    "equal-weight": EqualWeightPolicy,
    "risk-parity": RiskParityPolicy,
    "buy-and-hold": BuyAndHoldPolicy,
    "robust": RobustPolicy,
}
