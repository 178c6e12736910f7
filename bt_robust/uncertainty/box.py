"""The value that passes from estimating a set to optimising over it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import DataError, SettingError
from bt_robust.uncertainty.memo import remember_last
from bt_robust.uncertainty.moments import GivenMoments, Moments, ScaledMoments
from bt_robust.uncertainty.recentred import RecentredMoments
from bt_robust.uncertainty.returns import Returns, check_scale, frame_of
from bt_robust.uncertainty.semidefinite import largest_variance, worst_variance


class MeanSet(Protocol):
    """A set of means other than the box's own. Its worst case is ``center @ x − penalty(x)``.

    To serve short sales, it also has a ``signed_expression``, which like its ``penalty`` holds for
    weights of either sign.
    """

    @property
    def center(self) -> np.ndarray: ...

    def penalty(self, weights: np.ndarray) -> float:
        """How far the worst mean of a portfolio lies below the centre's."""

    def expression(self, weights: Any) -> Any:
        """The same penalty, as a convex cvxpy expression of a variable."""


@runtime_checkable
class Uncertainty(Protocol):
    """Anything that turns returns into a set. This is all that a set of your own needs."""

    def estimate(self, returns: pd.DataFrame) -> "Box":
        """Build the set from simple returns, dates by tickers."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Box:
    """Intervals for every mean and every covariance.

    Build one from bounds of your own, or get one from a set's ``estimate``. A box is an
    :class:`Uncertainty` too, so it can go straight to the optimiser.

    A box from ``estimate`` may hold more. Its ``means`` replaces the intervals on the means by
    another shape, and ``semidefinite`` admits only the positive semidefinite matrices within the
    covariance bounds. Its ``notes`` say where the set is not quite what was asked for.
    Its ``scenarios`` are the returns that it was estimated from, bars by tickers.

    Args:
        mean_lower, mean_upper: The bounds on each stock's mean return, as Series by ticker. They
            are fractions per bar, and not per year.
        cov_lower, cov_upper: The bounds on each covariance of those returns, as symmetric
            DataFrames of tickers by tickers.

    Example:
        >>> import pandas as pd
        >>> from bt_robust import Box
        >>> mean = pd.Series({"A": 0.02, "B": 0.04})
        >>> cov = pd.DataFrame([[0.01, 0], [0, 0.03]], mean.index, mean.index)
        >>> box = Box(mean - 0.01, mean + 0.01, cov / 2, cov * 2)
        >>> halves = {"A": 0.5, "B": 0.5}
        >>> round(box.worst_mean(halves), 4)  # (0.01 + 0.03) / 2
        0.02
        >>> round(box.worst_variance(halves), 4)  # (0.02 + 0.06) / 4
        0.02
    """

    tickers: pd.Index
    moments: Moments
    means: MeanSet | None
    semidefinite: bool = False
    notes: tuple[str, ...] = ()
    scenarios: np.ndarray | None = None

    def __init__(
        self,
        mean_lower: pd.Series,
        mean_upper: pd.Series,
        cov_lower: pd.DataFrame,
        cov_upper: pd.DataFrame,
    ) -> None:
        tickers = pd.Series(mean_lower).index
        means = _interval("mean", pd.Series(mean_lower), pd.Series(mean_upper), tickers)
        covariances = _interval("cov", pd.DataFrame(cov_lower), pd.DataFrame(cov_upper), tickers)
        if (negative := covariances[1].diagonal() < 0).any():
            raise DataError(f"cov_upper gives {tickers[negative][0]} a negative variance")
        moments = GivenMoments(means, covariances)
        vars(self).update(vars(Box.of(tickers, moments)))

    @classmethod
    def of(
        cls,
        tickers: pd.Index,
        moments: Moments,
        means: MeanSet | None = None,
        semidefinite: bool = False,
        notes: tuple[str, ...] = (),
        scenarios: np.ndarray | None = None,
    ) -> "Box":
        """Wrap bounds that are computed on demand."""
        box = object.__new__(cls)
        vars(box).update(tickers=tickers, moments=moments, means=means, semidefinite=semidefinite)
        vars(box).update(notes=notes, scenarios=scenarios)
        return box

    def changed(self, **parts: Any) -> "Box":
        """A copy with other values for some arguments of :meth:`of`."""
        return Box.of(**vars(self) | parts)

    def __repr__(self) -> str:
        return f"Box({validate.listing(self.tickers)})"

    @property
    def mean_lower(self) -> pd.Series:
        """μˡ."""
        return pd.Series(self.moments.mean(upper=False), self.tickers, copy=True)

    @property
    def mean_upper(self) -> pd.Series:
        """μᵘ."""
        return pd.Series(self.moments.mean(upper=True), self.tickers, copy=True)

    @property
    def cov_lower(self) -> pd.DataFrame:
        """Σˡ. The whole matrix is computed at each access."""
        return pd.DataFrame(self.moments.matrix(upper=False), self.tickers, self.tickers)

    @property
    def cov_upper(self) -> pd.DataFrame:
        """Σᵘ, which need not be positive semidefinite. Computed at each access."""
        return pd.DataFrame(self.moments.matrix(upper=True), self.tickers, self.tickers)

    @property
    def mean_center(self) -> pd.Series:
        """μ⁰ = (μᵘ + μˡ) / 2."""
        return (self.mean_upper + self.mean_lower) / 2

    @property
    def mean_half_width(self) -> pd.Series:
        """β = (μᵘ − μˡ) / 2."""
        return (self.mean_upper - self.mean_lower) / 2

    @property
    def cov_center(self) -> pd.DataFrame:
        """Σ⁰ = (Σᵘ + Σˡ) / 2."""
        return (self.cov_upper + self.cov_lower) / 2

    @property
    def cov_half_width(self) -> pd.DataFrame:
        """Δ = (Σᵘ − Σˡ) / 2. The study prints a plus sign here."""
        return (self.cov_upper - self.cov_lower) / 2

    def scaled(self, radius: float) -> "Box":
        """Shrink the intervals: 1 keeps them, and 0 leaves the nominal estimate.

        That is the sample estimate for an estimated box, and the centre for a hand-given one.
        """
        validate.number("radius", radius, 0, 1)
        if radius == 1:
            return self
        moments = ScaledMoments(self.moments, radius) if radius else self.moments.nominal()
        return self.changed(moments=moments)

    def nominal(self) -> "Box":
        """The point estimate alone, with no uncertainty of any shape."""
        point = self.moments.nominal()
        if self.means is not None:
            point = RecentredMoments(point, (self.means.center,) * 3)
        return self.changed(moments=point, means=None, semidefinite=False)

    def estimate(self, returns: Returns) -> "Box":
        """These bounds, for the tickers of ``returns``."""
        wanted = returns.columns
        if wanted.equals(self.tickers):
            return self
        if len(unknown := wanted.difference(self.tickers)):
            raise DataError(f"the given bounds do not cover {validate.listing(unknown)}")
        if self.means is not None or self.semidefinite:
            raise DataError("only a plain box can be cut down to other tickers; estimate it anew")
        covariances = (bound.loc[wanted, wanted] for bound in (self.cov_lower, self.cov_upper))
        return Box(self.mean_lower[wanted], self.mean_upper[wanted], *covariances)

    def worst_mean(self, weights: pd.Series | Mapping[str, float]) -> float:
        """The lowest mean return that the set allows these weights, of either sign."""
        x = aligned_weights("weights", weights, self.tickers)
        if self.means is None:
            lower = self.moments.mean(upper=False)
            return float(
                (np.where(x < 0, self.moments.mean(True), lower) if x.min() < 0 else lower) @ x
            )
        return float(self.means.center @ x - self.means.penalty(x))

    def worst_variance(self, weights: pd.Series | Mapping[str, float]) -> float:
        """The highest variance that the set allows these weights: xᵀΣ⁰x + |x|ᵀΔ|x|."""
        x = aligned_weights("weights", weights, self.tickers)
        if self.semidefinite:
            return largest_variance(self.moments.matrix(False), self.moments.matrix(True), x)
        held = np.flatnonzero(x)
        lower = upper = self.moments.matrix(True, held)
        if x.min() < 0 and not self.moments.signless:
            lower = self.moments.matrix(False, held)
        return worst_variance(lower, upper, x[held], valid_only=False)


def estimated(uncertainty: Uncertainty, returns: Returns) -> Box:
    """The box of a set, which may be a user's own."""
    is_own = not type(uncertainty).__module__.startswith("bt_robust.")
    if is_own and isinstance(returns := frame_of(returns), pd.DataFrame):
        # The built-in sets check for themselves.
        numbers = returns.select_dtypes("number")
        check_scale(numbers.to_numpy(dtype=float), numbers.columns)
    if not isinstance(box := uncertainty.estimate(returns), Box):
        raise SettingError(
            f"{type(uncertainty).__name__}.estimate must return a Box, not {type(box).__name__}"
        )
    return box


def innermost(uncertainty: Any) -> Any:
    """The set that a set is built on, through any number of wrappers."""
    while hasattr(uncertainty, "base"):
        uncertainty = uncertainty.base
    return uncertainty


def returns_of(tickers: pd.Index, returns: Returns) -> Returns:
    """The columns of a box's tickers, since a user's set may drop or reorder them."""
    return returns if tickers is returns.columns else frame_of(returns).reindex(columns=tickers)


def aligned_weights(
    name: str, weights: pd.Series | Mapping[str, float], tickers: pd.Index
) -> np.ndarray:
    """Lay weights out in the order of ``tickers``; those not named are zero."""
    values = np.zeros(len(tickers))
    columns = _columns(tickers) if len(weights) else {}
    for ticker, weight in weights.items():
        if not math.isfinite(weight):
            raise DataError(f"{name} of {ticker} is {weight}; it must be finite")
        if ticker in columns:
            values[columns[ticker]] = weight
        elif weight:
            raise DataError(f"{name} names {ticker}, which is not among the tickers")
    return values


@remember_last
def _columns(tickers: pd.Index) -> dict[str, int]:
    return {ticker: col for col, ticker in enumerate(tickers.tolist())}


def _interval(
    name: str, lower: Any, upper: Any, tickers: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    arrays = []
    for side, bound in (("lower", lower), ("upper", upper)):
        for axis in bound.axes:
            if not axis.is_unique or set(axis) != set(tickers):
                odd = validate.listing([*set(axis) ^ set(tickers), *axis[axis.duplicated()]])
                raise DataError(f"{name}_{side} must name each ticker once; check {odd}")
        values = bound.loc[(tickers,) * bound.ndim].to_numpy(dtype=float, copy=True)
        _refuse(~np.isfinite(values), f"{name}_{side} is not finite", tickers)
        slack = 1e-9 * np.abs(values).max(initial=0)
        _refuse(np.abs(values - values.T) > slack, f"{name}_{side} is not symmetric", tickers)
        arrays.append((values + values.T) / 2)
    _refuse(arrays[0] > arrays[1] + slack, f"{name}_lower is above {name}_upper", tickers)
    return arrays[0], arrays[1]


def _refuse(faults: np.ndarray, what: str, tickers: pd.Index) -> None:
    if faults.any():
        raise DataError(f"{what} at {validate.listing(tickers[np.argwhere(faults)[0]])}")
