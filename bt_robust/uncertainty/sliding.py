"""The extremes of every covariance over all windows, by sliding whole blocks of the matrix.

When a window moves on by one bar, its sums of products about the mean change by abᵀ + baᵀ. Here a
is the return that enters less the one that leaves. b is the average of those two returns, less the
average of the two windows' means.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

SIDE = 112
"""The most stocks along the side of a block, which then stays in the processor's cache."""
MOST_LANES = 12
"""A small block slides along up to this many stretches of windows at once, in fewer calls."""


def sliding_extremes(
    returns: np.ndarray, means: np.ndarray, kinds: Sequence[np.ufunc]
) -> np.ndarray:
    """A matrix for each of ``kinds``, which are ``np.maximum`` or ``np.minimum``.

    ``returns`` is stocks by bars, and ``means`` is stocks by windows.
    """
    size, steps = len(returns), means.shape[1] - 1
    length, blocks = returns.shape[1] - steps, -(-size // SIDE)
    side = -(-size // blocks)
    lanes = min(SIDE**2 // side**2, MOST_LANES)
    changes = np.zeros((steps + -steps % lanes, 3, size))  # a, b and a again, for each step
    enters, leaves = returns[:, length:], returns[:, :steps]
    changes[:steps, 0] = changes[:steps, 2] = (enters - leaves).T
    changes[:steps, 1] = (enters + leaves - means[:, 1:] - means[:, :-1]).T / 2
    changes = changes.reshape(lanes, len(changes) // lanes, 3, size)
    first, found = returns[:, :length] - means[:, :1], np.empty((len(kinds), size, size))
    parts = [slice(start, start + side) for start in range(0, size, side)]
    for rows, cols in combinations_with_replacement(parts, 2):
        blocks_found = _slid(
            first[rows] @ first[cols].T, changes[:, :, :2, rows], changes[:, :, 1:, cols], kinds
        )
        for kind, matrix, block in zip(kinds, found, blocks_found, strict=True):
            block = kind(block, block.T) if rows == cols else block  # alike in the last bit too
            matrix[rows, cols], matrix[cols, rows] = block, block.T
    found /= length - 1
    return found


def _slid(
    first: np.ndarray, left: np.ndarray, right: np.ndarray, kinds: Sequence[np.ufunc]
) -> list[np.ndarray]:
    """The extremes of ``first`` plus the running sum of leftᵀ·right, over lanes and their steps."""
    lanes, steps = left.shape[:2]
    before = [part[:-1].reshape(lanes - 1, 2 * steps, part.shape[3]) for part in (left, right)]
    totals = np.concatenate([first[None], before[0].mT @ before[1]])
    running = (np.tri(lanes) @ totals.reshape(lanes, -1)).reshape(totals.shape)
    extremes = [running.copy() for _ in kinds]
    for one, other in zip(left.transpose(1, 0, 3, 2), right.swapaxes(0, 1), strict=True):
        running += np.matmul(one, other, out=totals)
        for kind, extreme in zip(kinds, extremes, strict=True):
            kind(extreme, running, out=extreme)
    return [kind.reduce(extreme) for kind, extreme in zip(kinds, extremes, strict=True)]
