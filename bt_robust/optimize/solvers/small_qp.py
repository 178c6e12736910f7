"""The small quadratic programs of the fast path, which DAQP solves."""

from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import ArrayLike

from bt_robust.reductions import lowest

EQUALITY = 5
"""DAQP's code for one."""


class StalledError(Exception):
    """The method did not converge, and the caller should use the general path."""


class Program(NamedTuple):
    """Minimise ½ dᵀ·model·d + slope·d. ``low`` and ``high`` bound d, and then ``rows`` @ d.

    The first row is an equality.
    """

    model: np.ndarray
    slope: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def adding_up(
        cls, model: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, total: float
    ) -> "Program":
        """The program with no row but the sum of the variables."""
        least, most = np.empty((2, len(slope) + 1))
        most[:-1], most[-1], least[:-1], least[-1] = high, total, low, total
        return cls(model, slope, np.ones((1, len(slope))), least, most)

    def with_rows(self, rows: ArrayLike, low: ArrayLike, high: ArrayLike) -> "Program":
        ends = (np.concatenate(pair) for pair in ((self.low, low), (self.high, high)))
        return Program(self.model, self.slope, np.concatenate([self.rows, rows]), *ends)

    def with_variables(self, curvature: float, slope: np.ndarray, low: np.ndarray) -> "Program":
        """With more variables, which are in no row yet and have no upper bound."""
        size, more = len(self.slope), len(slope)
        model, rows = curvature * np.eye(size + more), np.zeros((len(self.rows), size + more))
        model[:size, :size], rows[:, :size] = self.model, self.rows
        added = ((self.slope, slope), (self.low, low), (self.high, np.full(more, np.inf)))
        slope, low, high = (np.concatenate([old[:size], new, old[size:]]) for old, new in added)
        return Program(model, slope, rows, low, high)

    def attempt(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The minimum and the multipliers of the rows after the first, or None if DAQP fails."""
        size = len(self.slope)
        sense = np.zeros(len(self.low), dtype=np.intc)
        sense[size] = EQUALITY
        found, _, flag, info = daqp.solve(*self[:3], self.high, self.low, sense, primal_tol=1e-11)
        if flag < 1:
            return None
        ends = self.low[size:].tolist(), (self.rows @ found).tolist(), self.high[size:].tolist()
        met = all(low - 1e-9 < value < high + 1e-9 for low, value, high in zip(*ends, strict=True))
        return (found, info["lam"][size + 1 :]) if met else None

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """:meth:`attempt`, for a model to which curvature may be added.

        At a degenerate corner DAQP can lose its way on a flat one.
        """
        program = self
        for stiffening in (1e-3, 1e-1, 0):
            if (found := program.attempt()) is not None:
                return found
            model = program.model
            more = stiffening * model.diagonal().mean() * np.eye(len(model))
            program = program._replace(model=model + more)
        raise StalledError


def curves_by(model: np.ndarray, least: float) -> bool:
    """Whether a matrix is positive definite, with every Cholesky pivot above ``least``."""
    try:
        return lowest(np.linalg.cholesky(model).diagonal()) ** 2 > least
    except np.linalg.LinAlgError:
        return False


def convexified(hessian: np.ndarray, steepest: float) -> np.ndarray:
    """A positive definite matrix that curves no less than ``hessian`` on steps that sum to zero.

    It is the Hessian itself where that is safely convex. Otherwise the concave part is dropped,
    which linearises it, and flat directions get just enough curvature to keep the QP well posed.
    """
    typical = hessian.trace() / len(hessian) + steepest or 1.0
    least = 1e-5 * steepest + 1e-10 * typical
    if curves_by(model := hessian + typical, least):
        return model
    rows = hessian.mean(axis=0)
    values, vectors = np.linalg.eigh(hessian - rows - rows[:, None] + rows.mean() + typical)
    return (vectors * np.maximum(values, least)) @ vectors.T
