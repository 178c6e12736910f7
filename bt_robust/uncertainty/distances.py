"""How far the covariance of each resample or window lies from the sample's, in the spectral norm.

With centred returns X, and c the counts of the L rows in a sample, the difference is XᵀMX for
M = (diag(c) − ccᵀ/L) / (L − 1) − I / (m − 1). The Lanczos method needs only products with it, so no
matrix of stocks by stocks is built.
"""

from typing import Any

import numpy as np

from bt_robust.uncertainty.moments import ResampledMoments

STEPS = 20
"""Lanczos steps. The eigenvalue that is largest in size is the first to converge."""


def spectral_distances(moments: ResampledMoments) -> np.ndarray:
    """The distance of each sample."""
    centred: Any = moments.sample.centred
    if len(centred) > moments.sample.rows:  # a rotation keeps the norm, and leaves m stocks
        centred = np.linalg.qr(centred, mode="r")
    step = max(1, (1 << 16) // moments.sample.rows)
    parts = (moments.row_counts(slice(at, at + step)) for at in range(0, moments.samples, step))
    return np.concatenate([_largest(centred, counts, moments.length) for counts in parts])


def _largest(centred: np.ndarray, counts: np.ndarray, length: int) -> np.ndarray:
    """The spectral norm for each row of ``counts``, by one Lanczos recurrence for each."""
    size, rows = centred.shape
    diagonal = counts / (length - 1) - 1 / (rows - 1)
    sums = counts @ centred.T / np.sqrt(length * (length - 1))
    start = np.random.default_rng(0).standard_normal(size)
    vector = np.tile(start / np.linalg.norm(start), (len(counts), 1))
    previous, steps = np.zeros_like(vector), min(size, STEPS)
    tridiagonal = np.zeros((len(counts), steps + 1, steps))
    for k in range(steps):
        image = (vector @ centred * diagonal) @ centred.T - previous
        image -= sums * np.vecdot(sums, vector)[:, None]
        tridiagonal[:, k, k] = np.vecdot(image, vector)
        image -= tridiagonal[:, k, k, None] * vector
        tridiagonal[:, k + 1, k] = np.linalg.norm(image, axis=1)
        norm = tridiagonal[:, k + 1, k, None]
        previous, vector = norm * vector, image / np.where(norm > 0, norm, 1)
    return np.abs(np.linalg.eigvalsh(tridiagonal[:, :steps])).max(axis=1)  # type: ignore[no-any-return]
