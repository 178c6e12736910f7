"""A portfolio's worst variance over a box, as a convex bound that cvxpy can take."""

from typing import Any

import cvxpy as cp
import numpy as np

from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.semidefinite import is_semidefinite, variance_dual, worst_variance


class WorstVariance:
    """The worst variance of the variable ``x``, or of its difference d from a ``benchmark``.

    With the constraints ``rows``, ``bound`` is an upper bound that is exact at the weights last
    given to :meth:`touch`. For signed d, the worst case is dᵀΣ⁰d + |d|ᵀΔ|d|. The upper covariance
    is reused from ``other``.
    """

    def __init__(
        self,
        box: Box,
        x: Any,
        benchmark: np.ndarray | None = None,
        other: "WorstVariance | None" = None,
    ) -> None:
        moments, self.benchmark = box.moments, benchmark
        self.upper: np.ndarray = moments.matrix(upper=True) if other is None else other.upper
        self.rows: list[Any] = []
        self.parts = [_Quadratic(self.upper, x, moments.convex)] if benchmark is None else []
        known = moments.signless or (benchmark is None and self.parts[0].concave is None)
        self.lower = self.upper
        self.semidefinite = box.semidefinite and not known
        if self.semidefinite or not (known or benchmark is None):
            self.lower = moments.matrix(upper=False)
        d = x if benchmark is None else x - benchmark
        if self.semidefinite:
            unit = self.upper.diagonal().mean()
            dual, self.rows = variance_dual(self.lower / unit, self.upper / unit, d)
            self.bound, self.parts = unit * dual, []
        else:
            if benchmark is not None:
                self.parts = [
                    _Quadratic((self.upper + self.lower) / 2, d, known and moments.convex)
                ]
                if (width := (self.upper - self.lower) / 2).any():
                    sizes = cp.Variable(len(benchmark))
                    self.rows = [sizes >= d, sizes >= -d]
                    self.parts.append(_Quadratic(width, sizes, False))
            self.bound = sum(part.bound for part in self.parts)
        self.convex = all(part.concave is None for part in self.parts)

    def touch(self, x: np.ndarray | None) -> None:
        """Make the bound exact at these weights. Without any, it is the convex part alone."""
        d = np.zeros(len(self.upper)) if x is None else self._difference(x)
        for part, at in zip(self.parts, (d, np.abs(d)), strict=False):
            part.touch(at)

    def value(self, x: np.ndarray) -> float:
        return worst_variance(self.lower, self.upper, self._difference(x), self.semidefinite)

    def _difference(self, x: np.ndarray) -> np.ndarray:
        return x if self.benchmark is None else x - self.benchmark


class _Quadratic:
    """yᵀMy, with M split into P − N, both positive semidefinite, and a tangent in place of N."""

    def __init__(self, matrix: np.ndarray, y: Any, convex: bool) -> None:
        self.concave: np.ndarray | None = None
        self.unit = float(np.abs(matrix.diagonal()).mean()) or 1.0
        matrix = matrix / self.unit
        tangent = 0
        if not (convex or is_semidefinite(matrix)):
            values, vectors = np.linalg.eigh(matrix)
            self.concave = (vectors * np.maximum(-values, 0)) @ vectors.T
            matrix = matrix + self.concave
            self.slope, self.level = cp.Parameter(len(matrix)), cp.Parameter()
            tangent = self.level - 2 * self.slope @ y
        self.bound = self.unit * (cp.quad_form(y, cp.psd_wrap(_factorable(matrix))) + tangent)

    def touch(self, y: np.ndarray) -> None:
        if self.concave is not None:
            self.slope.value = self.concave @ y
            self.level.value = y @ self.slope.value


def _factorable(matrix: np.ndarray) -> np.ndarray:
    """A semidefinite matrix, lifted a little if it is singular.

    Rounding can give a singular one a negative pivot, which cvxpy refuses in a constraint.
    """
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        matrix.flat[:: len(matrix) + 1] += 2e-12 * np.linalg.norm(matrix)
    return matrix
