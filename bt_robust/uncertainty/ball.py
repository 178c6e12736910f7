"""The ball: every covariance matrix within a spectral distance of the estimate."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.serialization import Stored
from bt_robust.uncertainty.bootstrap import Bootstrap
from bt_robust.uncertainty.box import Box, Uncertainty, estimated, innermost
from bt_robust.uncertainty.distances import spectral_distances
from bt_robust.uncertainty.moments import Moments
from bt_robust.uncertainty.nominal import Nominal
from bt_robust.uncertainty.recentred import RecentredMoments, means_of
from bt_robust.uncertainty.returns import Returns
from bt_robust.uncertainty.window import MovingWindow


@dataclass(frozen=True)
class Ball(Stored):
    """The covariance lies within δ of its estimate Σ, in the spectral norm.

    The worst variance of weights x, of either sign, is xᵀΣx + δ‖x‖². So the ball rewards spreading
    out, and the problem is convex. ``estimate(returns)`` gives a :class:`Box` with the same worst
    cases, whose covariance bounds are Σ − δI and Σ + δI.

    Args:
        base: The set that gives the estimates, by default :class:`Nominal`. The ball replaces its
            box, on the means too. A budget or an ellipsoid on the means is kept.
        size: δ, as a multiple of the stocks' mean variance: 1 by default. On a :class:`Bootstrap`
            or a :class:`MovingWindow`, it is a multiple of half the median distance from the
            sample covariance to those of the resamples or windows. Their ``radius`` scales δ too.

    Example:
        The stocks are uncorrelated, and each has a variance of 0.04, which is therefore δ.

        >>> import pandas as pd
        >>> from bt_robust import Ball
        >>> returns = pd.DataFrame({"A": [-0.2, 0, 0.2, 0.2, -0.2], "B": [-0.2, 0, -0.2, 0.2, 0.2]})
        >>> box = Ball(size=1).estimate(returns)
        >>> round(box.worst_variance({"A": 1}), 4)  # 0.04 + 0.04
        0.08
        >>> round(box.worst_variance({"A": 0.5, "B": 0.5}), 4)  # 0.02 + 0.04 × 0.5
        0.04
    """

    base: Uncertainty = field(default_factory=Nominal)
    size: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.base, type) or not hasattr(self.base, "estimate"):
            raise SettingError(
                f"Ball takes a set first, such as Bootstrap(), not {self.base!r}; "
                "give a size as in Ball(size=1)"
            )
        validate.number("the ball's size", self.size)

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = estimated(self.base, returns)
        moments: Moments = BallMoments(box.moments.nominal(), self.size, self._unit(returns))
        if box.means is not None:
            moments = RecentredMoments(moments, means_of(box.moments))
        return box.changed(moments=moments, semidefinite=False)

    def _unit(self, returns: Returns) -> float | None:
        """The δ of size 1, if the base has resamples or windows to measure it on."""
        base = innermost(self.base)
        if not isinstance(base, Bootstrap | MovingWindow):
            return None
        samples: Any = replace(base, radius=1.0).estimate(returns).moments
        return base.radius * float(np.median(spectral_distances(samples))) / 2


class BallMoments(Moments):
    """The estimate ``center``, with δ added to each variance above and taken from it below.

    δ is ``multiple`` × ``unit``. Without a unit, it is the mean variance of the estimate.
    """

    signless = True

    def __init__(self, center: Moments, multiple: float, unit: float | None) -> None:
        self.center, self.multiple, self.unit = center, multiple, unit
        self.size, self.convex = center.size, center.convex

    @cached_property
    def delta(self) -> float:
        unit = self.center.variances().sum() / self.size if self.unit is None else self.unit
        return float(self.multiple * unit)

    @property
    def ridge(self) -> float:
        return self.delta if self.convex else 0.0

    def mean(self, upper: bool) -> np.ndarray:
        return self.center.mean(upper)

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        return self.center.pairs(i, j) + (self.delta if upper else -self.delta) * (i == j)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.center.floor(rows, cols) + self.delta * (rows[:, None] == cols)

    def times(self, weights: np.ndarray) -> np.ndarray:
        return self.center.times(weights) + self.delta * weights

    def nominal(self) -> Moments:
        return self.center

    def around(self, risk: Moments) -> Moments:
        return BallMoments(risk, self.multiple, self.unit)

    def variances(self) -> np.ndarray:
        return self.center.variances() + self.delta

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        matrix = self.center.matrix(True, among)
        matrix.flat[:: len(matrix) + 1] += self.delta if upper else -self.delta
        return matrix
