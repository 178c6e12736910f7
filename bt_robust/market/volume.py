"""Telling a day without trades from a source that writes zero for a volume it does not have."""

import numpy as np


class VolumeRecord:
    """What the rows so far say of each of ``size`` stocks' volume. Later rows play no part.

    A zero is a halt once the stock has shown any volume. Until then it is unknown, except for a
    price that has never moved while other stocks show volume: that stock began suspended.
    """

    def __init__(self, size: int) -> None:
        self._shown, self._moved = np.zeros((2, size), dtype=bool)
        self._first = np.full(size, np.nan)

    def known(self, close: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """The next rows of ``volume``, dates by stocks, with NaN for the zeros that are unknown."""
        if self._shown.all():
            return volume
        present = close > 0
        shown = np.logical_or.accumulate(present & (volume > 0)) | self._shown
        first = close[present.argmax(axis=0), np.arange(close.shape[1])]
        self._first = np.where(self._first > 0, self._first, first)
        moved = np.logical_or.accumulate(present & (close != self._first)) | self._moved
        self._shown, self._moved = shown[-1], moved[-1]
        unknown = (volume == 0) & ~shown & (moved | ~shown.any(axis=1, keepdims=True))
        return np.where(unknown, np.nan, volume) if unknown.any() else volume
