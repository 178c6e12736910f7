"""Shapes for the set of means, other than a box."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class BudgetedMeans:
    """center − fall × z + rise × w, for z, w ≥ 0 with z + w ≤ 1 and Σ(z + w) ≤ budget."""

    center: np.ndarray
    fall: np.ndarray
    budget: float
    rise: np.ndarray

    def fallen(self, weights: np.ndarray) -> np.ndarray:
        """The z + w that is worst for these weights."""
        ranks = np.argsort(-self._against(weights) * weights, kind="stable").argsort()
        return np.clip(self.budget - ranks, 0.0, 1.0)

    def penalty(self, weights: np.ndarray) -> float:
        return float(self._against(weights) * self.fallen(weights) @ weights)

    def _against(self, weights: np.ndarray) -> np.ndarray:
        return np.where(weights < 0, -self.rise, self.fall)

    def signed_expression(self, weights: Any) -> Any:
        return self.expression(weights, signed=True)

    def expression(self, weights: Any, signed: bool = False) -> Any:
        import cvxpy as cp

        # The dual of choosing the largest losses, with losses of order one for the solver's sake.
        unit = self.fall.max() or 1.0
        level = cp.Variable(nonneg=True)
        losses = cp.multiply(self.fall / unit, weights)
        if signed:
            losses = cp.maximum(losses, cp.multiply(-self.rise / unit, weights))
        return unit * (self.budget * level + cp.sum(cp.pos(losses - level)))

    @property
    def reach(self) -> np.ndarray:
        """How far each mean can fall."""
        return self.fall

    def moved(self, center: np.ndarray, reach: np.ndarray) -> "BudgetedMeans":
        rise = np.where(reach == self.fall, self.rise, reach)
        return replace(self, center=center, fall=reach, rise=rise)


@dataclass(frozen=True, eq=False)
class EllipsoidMeans:
    """center + rootᵀu, for ‖u‖ ≤ 1. A ``root`` of one dimension stands for a diagonal matrix.

    ``size`` is the number of standard errors that it reaches.
    """

    center: np.ndarray
    root: np.ndarray
    size: float = 1.0

    def penalty(self, weights: np.ndarray) -> float:
        return float(np.linalg.norm(self._times(self.root, weights)))

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        """The gradient of the penalty, and zero at its corner."""
        image = self._times(self.root, weights)
        return self._times(self.root.T, image / (np.linalg.norm(image) or 1.0))

    def shape(self, cols: np.ndarray) -> np.ndarray:
        """The block of rootᵀroot for these stocks, which may repeat."""
        part = self.root[..., cols]
        return part.T @ part if part.ndim == 2 else part**2 * (cols[:, None] == cols)

    def expression(self, weights: Any) -> Any:
        import cvxpy as cp

        unit = np.abs(self.root).max() or 1.0
        root = self.root / unit
        return unit * cp.norm(root @ weights if root.ndim == 2 else cp.multiply(root, weights))

    signed_expression = expression

    @cached_property
    def reach(self) -> np.ndarray:
        """How far each mean can fall."""
        return np.linalg.norm(np.atleast_2d(self.root), axis=0)

    def moved(self, center: np.ndarray, reach: np.ndarray) -> "EllipsoidMeans":
        """With the same correlations. A mean that had no reach gets an axis of its own."""
        flat = self.reach == 0
        root = self.root * (reach / np.where(flat, 1, self.reach))
        if root.ndim == 1:
            root = reach
        elif len(new := (flat & (reach > 0)).nonzero()[0]):
            root = np.vstack([root, reach * (new[:, None] == np.arange(len(reach)))])
        return replace(self, center=center, root=root)

    @staticmethod
    def _times(root: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return root @ vector if root.ndim == 2 else root * vector
