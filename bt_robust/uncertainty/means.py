"""Shapes for the set of means, other than a box."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class BudgetedMeans:
    """center − fall × z, for 0 ≤ z ≤ 1 with Σz ≤ budget."""

    center: np.ndarray
    fall: np.ndarray
    budget: float

    def fallen(self, weights: np.ndarray) -> np.ndarray:
        """The z that is worst for these weights."""
        ranks = np.argsort(-self.fall * weights, kind="stable").argsort()
        return np.clip(self.budget - ranks, 0.0, 1.0)

    def penalty(self, weights: np.ndarray) -> float:
        return float(self.fall * self.fallen(weights) @ weights)

    def expression(self, weights: Any) -> Any:
        import cvxpy as cp

        # The dual of choosing the largest losses, with losses of order one for the solver's sake.
        unit = self.fall.max() or 1.0
        level = cp.Variable(nonneg=True)
        excess = cp.pos(cp.multiply(self.fall / unit, weights) - level)
        return unit * (self.budget * level + cp.sum(excess))

    @property
    def reach(self) -> np.ndarray:
        """How far each mean can fall."""
        return self.fall

    def moved(self, center: np.ndarray, reach: np.ndarray) -> "BudgetedMeans":
        return replace(self, center=center, fall=reach)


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
