"""The extremes of every covariance over all windows, by sliding whole blocks of the matrix.

When a window moves on by one bar, its sums of products about the mean change by abᵀ + baᵀ. Here a
is the return that enters less the one that leaves. b is the average of those two returns, less the
average of the two windows' means.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

SIDE = 128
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
    length, side = returns.shape[1] - steps, math.ceil(size / math.ceil(size / SIDE))
    lanes = min(SIDE**2 // side**2, MOST_LANES)
    terms = np.zeros((steps + -steps % lanes, 3, size))  # a, b and a again, for each step
    enters, leaves = returns[:, length:], returns[:, :steps]
    terms[:steps, 0] = terms[:steps, 2] = (enters - leaves).T
    terms[:steps, 1] = (enters + leaves - means[:, 1:] - means[:, :-1]).T / 2
    terms = terms.reshape(lanes, len(terms) // lanes, 3, size).swapaxes(0, 1)
    first, found = returns[:, :length] - means[:, :1], np.empty((len(kinds), size, size))
    parts = [slice(start, start + side) for start in range(0, size, side)]
    for rows, cols in combinations_with_replacement(parts, 2):
        left, right = terms[:, :, :2, rows].mT, terms[:, :, 1:, cols]
        blocks = _slid(first[rows] @ first[cols].T, left, right, kinds)
        for kind, matrix, block in zip(kinds, found, blocks, strict=True):
            block = kind(block, block.T) if rows == cols else block  # symmetric to the last bit
            matrix[rows, cols], matrix[cols, rows] = block, block.T
    found /= length - 1
    return found


def _slid(
    first: np.ndarray, left: np.ndarray, right: np.ndarray, kinds: Sequence[np.ufunc]
) -> list[np.ndarray]:
    """The extremes of ``first`` plus the running sum of left·right, over steps and then lanes."""
    running, change = np.empty((2, left.shape[1], *first.shape))
    running[0] = first
    if len(running) > 1:  # each lane starts where the one before it ends
        starts = np.matmul(left[:, :-1].transpose(3, 1, 2, 0), right[:, :-1].transpose(2, 1, 0, 3))
        for lane, (one, other) in enumerate(zip(*starts, strict=True)):
            running[lane + 1] = running[lane] + one + other
    extremes = [(kind, running.copy()) for kind in kinds]
    for one, other in zip(left, right, strict=True):
        running += np.matmul(one, other, out=change)
        for kind, extreme in extremes:
            kind(extreme, running, out=extreme)
    return [kind.reduce(extreme) for kind, extreme in extremes]
