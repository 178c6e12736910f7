"""Bounds that are centred on other estimates of the means or the covariance, at the same widths."""

import numpy as np

from bt_robust.uncertainty.moments import Moments


def means_of(moments: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower, nominal and upper means."""
    return moments.mean(False), moments.nominal().mean(False), moments.mean(True)


class RecentredMoments(Moments):
    """The bounds of ``base``, with these lower, nominal and upper ``means``.

    The covariance bounds move by as much as ``risk`` differs from the nominal estimate.
    """

    def __init__(
        self,
        base: Moments,
        means: tuple[np.ndarray, np.ndarray, np.ndarray],
        risk: Moments | None = None,
    ) -> None:
        if risk is not None and (moved := base.around(risk)) is not None:
            base, risk = moved, None
        self.base, self.means, self.risk = base, means, risk
        self.size, self.floor_is_exact = base.size, base.floor_is_exact
        self.convex, self.exact = base.convex and risk is None, base.exact
        self.old = base if risk is None else base.nominal()

    @property
    def signless(self) -> bool:
        return self.base.signless

    @property
    def ridge(self) -> float:
        return self.base.ridge if self.risk is None else 0.0

    def times(self, weights: np.ndarray) -> np.ndarray:
        return self._moved(self.base.times(weights), "times", weights)

    def _moved(self, bound: np.ndarray, method: str, *where: np.ndarray) -> np.ndarray:
        if self.risk is None:
            return bound
        new, old = (getattr(each, method)(*where) for each in (self.risk, self.old))
        return bound + (new - old)

    def mean(self, upper: bool) -> np.ndarray:
        return self.means[2 * upper]

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        return self._moved(self.base.pairs(i, j, upper), "pairs", i, j)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._moved(self.base.floor(rows, cols), "floor", rows, cols)

    def close_floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray | None:
        close = self.base.close_floor(rows, cols)
        return None if close is None else self._moved(close, "floor", rows, cols)

    def guess(self) -> np.ndarray | None:
        guess = self.base.guess()
        return None if guess is None else self._moved(guess, "matrix")

    def nominal(self) -> Moments:
        center = self.means[1]
        return RecentredMoments(self.risk or self.base.nominal(), (center, center, center))

    def around(self, risk: Moments) -> Moments | None:
        return self.base.around(risk)

    def variances(self) -> np.ndarray:
        return (self.risk or self.base).variances()

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        bound = self.base.matrix(upper, among)
        if self.risk is None:
            return bound
        return bound + (self.risk.matrix(True, among) - self.old.matrix(True, among))
