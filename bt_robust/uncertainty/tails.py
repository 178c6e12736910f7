"""The distributions that a set stands for, and a portfolio's worst CVaR over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bt_robust.errors import SettingError
from bt_robust.uncertainty.ball import Ball, BallMoments
from bt_robust.uncertainty.bootstrap import Bootstrap
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import ScaledMoments
from bt_robust.uncertainty.recentred import RecentredMoments
from bt_robust.uncertainty.window import WindowMoments

REMEDY = "use Nominal, MovingWindow or Ball, as the strategies mean-variance and moving-window do"


@dataclass(frozen=True, eq=False)
class Tails:
    """Distributions on ``scenarios``, which are bars by tickers.

    Each is (1 − ``mix``) × the sample + ``mix`` × any mixture of the runs of ``window`` bars (Zhu
    and Fukushima, 2009), or lies within a Wasserstein ``distance`` of the sample (Mohajerin
    Esfahani and Kuhn, 2018). That distance is of order 1, and measures a move in the 1-norm.
    """

    scenarios: np.ndarray
    window: int = 0
    mix: float = 0.0
    distance: float = 0.0

    @classmethod
    def of(cls, box: Box) -> "Tails":
        """The distributions of a box that was estimated from returns."""
        moments: Any = box.moments
        mix = 1.0
        while isinstance(moments, RecentredMoments | ScaledMoments):
            if isinstance(moments, ScaledMoments):
                moments, mix = moments.full, mix * moments.radius
            else:
                moments = moments.base
        if (scenarios := box.scenarios) is not None:
            if isinstance(moments, BallMoments):
                return cls(scenarios, distance=(moments.delta / len(scenarios)) ** 0.5)
            if isinstance(moments, WindowMoments):
                return cls(scenarios, moments.length, mix)
            if moments.exact:
                return cls(scenarios)
        raise SettingError(f"a Box of bounds alone has no CVaR; {REMEDY}")

    def windows(self) -> Any:
        """A sparse row for each run of bars, which averages over that run."""
        from scipy import sparse

        shape = len(self.scenarios) - self.window + 1, len(self.scenarios)
        return sparse.diags([1 / self.window] * self.window, range(self.window), shape, "csr")

    def cvar(self, weights: np.ndarray, confidence: float) -> float:
        """The highest mean loss on the worst 1 − ``confidence`` of the bars."""
        losses, tail = -self.scenarios @ weights, 1 - confidence
        windows = self.windows() if self.mix else None
        low, high = losses.min(), losses.max()
        for _ in range(60):  # bisection on the slope in the value at risk
            excess = np.maximum(losses - (level := (low + high) / 2), 0)
            odds = np.full(len(losses), (1 - self.mix) / len(losses))
            if windows is not None:
                first = int((windows @ excess).argmax())
                odds[first : first + self.window] += self.mix / self.window
            low, high = (level, high) if odds @ (excess > 0) > tail else (low, level)
        return float(level + (odds @ excess + self.distance * np.abs(weights).max()) / tail)

    def expression(self, weights: Any, confidence: float) -> Any:
        """A cvxpy expression with a variable of its own, whose minimum is :meth:`cvar`."""
        import cvxpy as cp

        unit, level = self.scenarios.std() or 1.0, cp.Variable()
        excess = cp.pos(-self.scenarios / unit @ weights - level)
        beyond = (1 - self.mix) * cp.sum(excess) / len(self.scenarios)
        if self.mix:
            beyond += self.mix * cp.max(self.windows() @ excess)
        if self.distance:
            beyond += self.distance / unit * cp.norm_inf(weights)
        return unit * (level + beyond / (1 - confidence))


def parts_of(uncertainty: Any) -> Iterator[Any]:
    """A set, and each set that it is built on."""
    while uncertainty is not None:
        yield uncertainty
        uncertainty = getattr(uncertainty, "base", None)


def check_has_tails(uncertainty: Any, user: str) -> None:
    """Refuse a set that bounds only means and covariances. ``user`` is what needs the CVaR."""
    for part in parts_of(uncertainty):
        if isinstance(part, Ball):
            return
        if isinstance(part, Bootstrap) or (isinstance(part, Box) and part.scenarios is None):
            raise SettingError(
                f"{user} has no meaning over a {type(part).__name__}, which bounds only means and "
                f"covariances; {REMEDY}"
            )
