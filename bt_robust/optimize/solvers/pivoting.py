"""Block pivoting (Júdice and Pires, 1994) for a convex program with bounds and a fixed sum.

Each variable is either on a kink, such as a bound, or free between two kinks. Given those places,
the minimum is one linear solve. Every variable that is then in the wrong place moves at once.

DAQP moves one bound at a time from a cold start, and takes a minute for 3,000 stocks. Pivoting
needs a few solves, and fewer from a good start. But it can cycle, and then it gives up.
"""

from collections.abc import Sequence

import numpy as np

from bt_robust.optimize.problem import snapped
from bt_robust.reductions import highest, lowest

MANY = 400
"""Up to this many stocks, DAQP is quick enough."""
FEW_MOVES, MANY_MOVES = 12, 30
"""The moves before pivoting gives up. It tries longer where DAQP would be slow."""
SETTLED = 1e-12
"""A variable this near to its own minimum is in the right place."""


def pivoted(
    model: np.ndarray,
    slope: np.ndarray,
    kinks: Sequence[np.ndarray],
    rates: Sequence[float],
    start: np.ndarray,
    total: float,
) -> np.ndarray | None:
    """The minimum of ½ xᵀ·model·x + slope·x + a cost, for Σx = ``total``. None if it is not found.

    Args:
        model: A positive definite matrix.
        kinks: Rising arrays, from the lower bounds to the upper bounds.
        rates: The slope of the cost between each kink and the next, in rising order.
        start: A guess at the minimum.
    """
    # Among many variables, full moves overshoot from one bound to the other.
    moves, damping = (FEW_MOVES, 1) if len(slope) <= MANY else (MANY_MOVES, 4)
    curvature, sides = damping * model.diagonal(), np.ones((len(slope), 2))
    x, gradient, sizes = start, model @ start + slope, np.abs(start) + 1e-9
    price = gradient @ sizes / sizes.sum()
    for _ in range(moves):
        # Each variable goes towards its own minimum, as if the others stayed where they are.
        aim = x + (price - gradient) / curvature
        placed, is_free = kinks[0], np.zeros(len(x), dtype=bool)
        for rate, kink in zip(rates, kinks[1:], strict=True):
            level = aim - rate / curvature if rate else aim
            placed = np.minimum(np.maximum(level, placed), kink)
            is_free |= placed == level
        if highest(np.abs(placed - x)) < SETTLED and abs(placed.sum() - total) < 10 * SETTLED:
            return snapped(placed, kinks[::-1])
        if not len(free := is_free.nonzero()[0]):
            price += _to_first_move(aim, placed, curvature, kinks, rates, placed.sum() < total)
            continue
        x = placed
        sides[:, 0] = model @ x + slope + (aim - x) * curvature  # the last term is the rate paid
        try:
            uphill, even = _solved(model.take(free, 0).take(free, 1), sides.take(free, 0)).T
        except np.linalg.LinAlgError:
            return None
        price = (total - x.sum() + uphill.sum()) / even.sum()
        x[free] += price * even - uphill
        gradient = model @ x + slope
    return None


def _to_first_move(
    aim: np.ndarray,
    placed: np.ndarray,
    curvature: np.ndarray,
    kinks: Sequence[np.ndarray],
    rates: Sequence[float],
    rising: bool,
) -> float:
    """The change of price that takes the first variable off its kink, when all are on one."""
    sign, ends = (1, kinks[1:]) if rising else (-1, kinks[:-1])
    changes = sign * ((placed - aim) * curvature + np.array(rates)[:, None])
    return sign * (lowest(changes[sign * (ends - placed) > 0]) + 1e-9)


def _solved(matrix: np.ndarray, sides: np.ndarray) -> np.ndarray:
    if len(matrix) <= MANY:
        return np.linalg.solve(matrix, sides)
    from scipy.linalg import cho_factor, cho_solve  # half the work, but slow to import

    return cho_solve(cho_factor(matrix.T, check_finite=False), sides, check_finite=False)  # type: ignore[no-any-return]
