"""Telling a session on a weekend from a stray row.

A lone weekend date stays if the next reference price builds on it. Without reference prices, it is
dropped if it copies another day, if only one stock among many has it, or if it has under 5% of the
usual volume.
"""

import numpy as np

from bt_robust.market.findings import Finding
from bt_robust.market.grid import Grid
from bt_robust.market.reading.columns.names import REFERENCES

THIN = 0.05
"""The share of a stock's usual volume below which a day was a test of the exchange's systems."""


def drop_stray_weekends(grid: Grid, rule: str | None) -> None:
    """Blank the weekend dates on which there was no session, and report each that is unusual."""
    days, close = grid.dates.astype(np.int64), grid.fields["close"]
    weekend = np.flatnonzero((days + 3) % 7 >= 5)
    if rule == "keep" or not len(weekend):
        return
    present = ~np.isnan(close)
    first = days[present.argmax(axis=0)]
    for row in weekend.tolist():
        cols = np.flatnonzero(present[row])
        if not len(cols):
            continue
        if rule is None:
            since = int(days.searchsorted(days[row] - 14))
            before, ago = present[since:row, cols], days[row] - days[since:row]
            resting = before[ago <= 4].any(axis=0) & (first[cols] <= days[row] - 7)
            same = (close[since:row, cols] == close[row, cols]).all(axis=1)
            copied = len(cols) > 2 and same.any() and not same[-1]
            if before[ago % 7 == 0].any() or not (resting.any() or copied):
                continue
            if not copied and _was_session(grid, since, row, cols):
                detail = f"{len(cols)} rows kept; --weekends drop would drop them"
                grid.notes.append(Finding("weekend-session", "", str(grid.dates[row]), detail))
                continue
        detail = f"{len(cols)} rows dropped; --weekends keep would keep them"
        grid.notes.append(Finding("weekend", "", str(grid.dates[row]), detail))
        close[row] = np.nan


def _was_session(grid: Grid, since: int, row: int, cols: np.ndarray) -> bool:
    """Whether a weekend date was a session, for stocks that usually rest then.

    The next reference price is the exchange's own word. Without one, the rows must be new, of
    more than one stock among many, and with more than a trace of volume, or else with about as many
    prices moving as usual.
    """
    close = grid.fields["close"]
    recent = close[since:row, cols]
    last = recent[len(recent) - 1 - (~np.isnan(recent))[::-1].argmax(axis=0), np.arange(len(cols))]
    moved = close[row, cols] != last
    for name in filter(grid.fields.__contains__, REFERENCES):
        following = grid.fields[name][row + 1 : row + 2, cols]
        votes = [(following == price)[:, moved].sum() for price in (close[row, cols], last)]
        if votes[0] != votes[1] or ((following > 0).any() and not moved.any()):
            return bool(votes[0] > votes[1])
    if len(cols) < min(np.count_nonzero(close[row - 1] > 0) / 4, 2):
        return False
    if (np.abs(np.log(close[row, cols] / last)) > 0.2).all():
        return False  # a row from another year
    volume = grid.fields.get("volume", np.broadcast_to(np.nan, close.shape))[since : row + 1, cols]
    usual = np.median(np.nan_to_num(volume[:-1]), axis=0)
    if not (known := (usual > 0) & ~np.isnan(volume[-1])).any():
        usually = (np.abs(np.diff(recent, axis=0)) > 0).mean() if len(recent) > 1 else 0
        return bool(moved.mean() > 0.7 * usually)
    fresh = moved.any() or (volume[-1] != volume[-2])[known].any()
    return bool(fresh and np.median(volume[-1, known] / usual[known]) >= THIN)
