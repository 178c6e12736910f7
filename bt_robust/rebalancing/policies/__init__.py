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
    FixedWeightsPolicy,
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
    "fixed-weights": FixedWeightsPolicy,
    "risk-parity": RiskParityPolicy,
    "buy-and-hold": BuyAndHoldPolicy,
    "robust": RobustPolicy,
}
