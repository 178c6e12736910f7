"""Each asset's own calendar, inferred from the bars on which it has rows.

A missing row is either a session that the asset missed or a day on which its exchange was shut.
Assets with the same weekend share their sessions, unless their rows show different holidays.
"""

import numpy as np

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
LONGEST_HOLIDAY = 7
"""After this many working days without a row, a gap is no holiday."""
FULL = 0.8
"""An exchange is open on at least this share of its working days."""
EXCHANGES = 16
"""The most calendars that are told apart among assets with the same weekend."""


def sessions_of(rows: np.ndarray, weekdays: np.ndarray) -> np.ndarray | None:
    """Bars by assets: whether the asset's exchange was open. None if all were on every bar.

    ``rows`` says where there is a row, and ``weekdays`` are the bars', with 0 for Monday.
    """
    if weekdays.max(initial=0) < SATURDAY and rows.all(axis=0).any():
        return None
    listed = (np.arange(len(rows))[:, None] >= rows.argmax(axis=0)) & rows.any(axis=0)
    if (rows == listed).all():
        return None

    def attendance(days: np.ndarray) -> np.ndarray:
        possible = listed[days].sum(axis=0)
        return np.where(possible > 0, rows[days].sum(axis=0) / np.maximum(possible, 1), 1.0)

    usual = attendance(weekdays < FRIDAY)
    rests = {day: attendance(weekdays == day) < usual / 2 for day in (FRIDAY, SATURDAY, SUNDAY)}
    rests[FRIDAY] &= rests[SATURDAY] & ~rests[SUNDAY] & (weekdays == SUNDAY).any()
    weekends = sum(resting << day for day, resting in rests.items())
    sessions = np.empty_like(rows)
    for weekend in np.unique(weekends):
        working, group = (weekend >> weekdays) % 2 == 0, weekends == weekend
        sessions[:, group] = _without_holidays(rows[:, group], working)
    sessions |= rows
    return None if sessions.all() else sessions


def _without_holidays(rows: np.ndarray, working: np.ndarray) -> np.ndarray:
    """Give each asset the sessions of the fullest asset that has a row wherever it has one."""
    sessions = np.repeat(working[:, None], rows.shape[1], axis=1)
    rows = rows[working]
    counts, placed = rows.sum(axis=0), np.zeros(rows.shape[1], dtype=bool)
    bars = np.arange(len(rows))
    for _ in range(EXCHANGES):
        leader = int(np.where(placed, -1, counts).argmax())
        if placed[leader] or not counts[leader] >= FULL * len(rows) > 0:
            break
        own = rows[:, leader]
        members = ~placed & ~rows[~own].any(axis=0)
        gap = bars - np.maximum.accumulate(np.where(own, bars, -1))
        sessions[np.ix_(working, members)] = (own | (gap > LONGEST_HOLIDAY))[:, None]
        placed |= members
    return sessions
