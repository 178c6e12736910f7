"""The fast path's programs of many stocks, as a ball brings about.

DAQP moves one bound at a time, and takes a minute for 3,000 stocks. Block pivoting (Júdice and
Pires, 1994) moves every wrong bound at once, at one Cholesky factorisation for each move.
"""

import numpy as np

MANY = 400
"""Up to this many stocks, DAQP is quick enough."""
PATIENCE = 3
"""The moves that may pass without fewer wrong bounds. Pivoting can cycle, and then gives up."""


def pivoted(
    model: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray | None:
    """The minimum of ½ dᵀ·model·d + slope·d for Σd = 0 within the bounds, or None.

    ``model`` is positive definite.
    """
    from scipy.linalg import cho_factor, cho_solve

    side = np.zeros(len(slope))  # −1 at the lower bound, 1 at the upper, and 0 if free
    fewest, waited = len(slope) + 1, 0
    while waited <= PATIENCE and len(free := (side == 0).nonzero()[0]):
        step = np.where(side < 0, low, np.where(side > 0, high, 0.0))
        pulls = np.column_stack([(model @ step + slope)[free], np.ones(len(free))])
        try:
            factor = cho_factor(model[np.ix_(free, free)].T, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        downhill, even = -cho_solve(factor, pulls, check_finite=False).T
        price = (step.sum() + downhill.sum()) / even.sum()
        step[free] = downhill - price * even
        under, over = step < low - 1e-13, step > high + 1e-13
        released = side * (model @ step + slope - price) > 1e-12
        wrong = int((under | over | released).sum())
        if not wrong:
            return step if abs(step.sum()) < 1e-11 else None
        fewest, waited = min(fewest, wrong), 0 if wrong < fewest else waited + 1
        side[under], side[over], side[released] = -1, 1, 0
    return None
