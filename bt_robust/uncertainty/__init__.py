"""Returns and forecasts in, uncertainty set out."""

from bt_robust.uncertainty.ball import Ball
from bt_robust.uncertainty.bootstrap import Bootstrap
from bt_robust.uncertainty.box import Box, Uncertainty
from bt_robust.uncertainty.forecasts import Forecasts, read_forecasts
from bt_robust.uncertainty.momentum import ResidualMomentum
from bt_robust.uncertainty.nominal import Nominal, ShrunkCovariance
from bt_robust.uncertainty.refined import Budgeted, Ellipsoid, Semidefinite
from bt_robust.uncertainty.risk import Estimator, ExponentialWeights, FactorModel
from bt_robust.uncertainty.views import Views
from bt_robust.uncertainty.window import MovingWindow

__all__ = [
    "Ball",
    "Bootstrap",
    "Box",
    "Budgeted",
    "Ellipsoid",
    "Estimator",
    "ExponentialWeights",
    "FactorModel",
    "Forecasts",
    "MovingWindow",
    "Nominal",
    "ResidualMomentum",
    "Semidefinite",
    "ShrunkCovariance",
    "Uncertainty",
    "Views",
    "read_forecasts",
]
