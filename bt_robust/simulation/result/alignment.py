"""Finding the closes that a benchmark and the prices share, whatever their calendars and dates.

The date of a weekly or monthly bar need not be the day of its close. It may be the period's last
calendar day, or its first day. Each such reading gives a way to pair the two sets of bars. The
plainest reading is taken, unless the returns clearly agree better under another.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bt_robust.market import Market

DAILY_GAP = 4
"""Bars that are usually more than this many days apart stand for longer periods."""
LONGEST_CLOSURE = 10
"""The most days by which a period's last close may come before its end."""
CLEAR = 2.5
"""The standard errors by which a correlation must be higher, to change how dates are read."""
SAME_SERIES = float(np.arctanh(0.95))
"""Daily dates are moved only at this fit, since real markets also follow each other a day late."""
EXACT = float(np.arctanh(1 - 1e-6))
RECENT = 1000
"""The periods on which a fit is judged."""
_IF_NOT = (
    "each period's last closes were paired, so beta and tracking error are off if those fell on "
    "different days"
)


class Alignment(NamedTuple):
    """The benchmark's ``levels`` on the prices' dates that share its close, and any warnings."""

    levels: pd.Series
    warnings: tuple[str, ...] = ()


class _Pairing(NamedTuple):
    """Positions in the prices' bars and in the benchmark's. ``moved`` says whose were redated."""

    ours: np.ndarray
    theirs: np.ndarray
    moved: str = ""


class _Fit(NamedTuple):
    """Fisher's z of the correlation of returns under a pairing, and its variance."""

    z: float
    variance: float

    def beats(self, other: "_Fit") -> bool:
        return bool(self.z - other.z > CLEAR * (self.variance + other.variance) ** 0.5)


def aligned(levels: pd.Series, market: Market) -> Alignment:
    """Pair the benchmark's ``levels``, by their own dates, with the bars of the ``market``."""
    if market.dates.empty:  # a paper account before its first run
        return Alignment(levels[:0])
    levels = _without_padding(levels)
    ours, theirs = (each.to_numpy("datetime64[D]") for each in (market.dates, levels.index))
    stocks = np.log1p(market.returns.fillna(0.0).to_numpy().clip(-0.999999)).cumsum(axis=0)
    stocks = np.where(market.close.notna(), np.vstack([np.zeros(stocks.shape[1]), stocks]), np.nan)
    pairings = list(_pairings(ours, theirs))
    fits = [_fit(stocks, np.log(levels.to_numpy().clip(1e-300)), each) for each in pairings]
    best = max(fits)
    if not (_is_sparse(ours) or _is_sparse(theirs) or best.z > SAME_SERIES):
        best = fits[0]
    plausible = [pair for pair in zip(pairings, fits, strict=True) if not best.beats(pair[1])]
    chosen, fit = plausible[0]

    notes = []
    if chosen.moved:
        notes.append(
            f"the benchmark was realigned: the returns show that {chosen.moved} dates are not the "
            "days of the closes, as when a bar is dated by its first day"
            + ("" if fit.z > EXACT else f"; {_IF_NOT}")
        )
    elif _period_begun(ours) != _period_begun(theirs) and any(p.moved for p, _ in plausible):
        whose = "its" if _period_begun(theirs) else "the prices'"
        notes.append(
            f"the figures against the benchmark may be a period out: {whose} dates are the first "
            "days of periods, and were taken as the days of the closes; if each bar holds its "
            "period's last close, date it by that day"
        )
    elif fit.z < EXACT and (count := int((ours[chosen.ours] != theirs[chosen.theirs]).sum())):
        notes.append(
            f"the benchmark and the prices date {count} of {len(chosen.ours)} periods differently, "
            f"as when one ends on a weekend; {_IF_NOT}"
        )
    first, last = max(ours[0], theirs[0]), min(ours[-1], theirs[-1])
    possible = min(int(((days >= first) & (days <= last)).sum()) for days in (ours, theirs))
    if 2 < len(chosen.ours) < possible / 2:
        notes.append(
            f"the benchmark and the prices share only {len(chosen.ours)} of {possible} closes, "
            "and the figures against it rest on those"
        )
    shared = levels.iloc[chosen.theirs].set_axis(market.dates[chosen.ours])
    return Alignment(shared, tuple(notes))


def _without_padding(levels: pd.Series) -> pd.Series:
    """Leave out the days of the week on which the level only ever repeats the one before."""
    moves = levels.diff().iloc[1:].ne(0)
    by_day = moves.groupby(moves.index.day_of_week).agg(["any", "size"])
    shut = by_day.index[~by_day["any"] & (by_day["size"] > 3)]
    return levels[~levels.index.day_of_week.isin(shut)] if moves.any() else levels


def _pairings(ours: np.ndarray, theirs: np.ndarray) -> Iterator[_Pairing]:
    """Each way in which the two sets of bars may share closes, the plainest first."""
    if _is_sparse(ours) and _is_sparse(theirs):
        for (own, we_moved), (its, it_moved) in product(_closes(ours), _closes(theirs)):
            moved = "its" if it_moved else "the prices'" if we_moved else ""
            yield _Pairing(*_same_days(_weekday(own), _weekday(its)), moved)
    elif _is_sparse(ours):
        for own, its, moved_ in _among(ours, theirs):
            yield _Pairing(own, its, "the prices'" if moved_ else "")
    elif _is_sparse(theirs):
        for its, own, moved_ in _among(theirs, ours):
            yield _Pairing(own, its, "its" if moved_ else "")
    else:
        for days in (0, -1, 1):  # another time zone moves every date
            yield _Pairing(*_same_days(ours, theirs + days), "its" if days else "")


def _among(bars: np.ndarray, daily: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """Each way to find the closes of longer ``bars`` among ``daily`` ones, and if that redates."""
    if not _are_regular(bars):  # then they are trading days, and no calendar's labels
        yield *_same_days(bars, daily), False
    for days, moved in _closes(bars):
        both = (days, _weekday(days))
        yield from ((*_latest(each, daily), moved) for each in both)
        # One side may have traded on the other's holiday, and the last period may be unfinished.
        yield from ((*_same_days(each[:-1], daily), moved) for each in both)
    for days in (bars, np.busday_offset(bars, 0, "forward")):  # each period's first close
        later = daily.searchsorted(days).clip(max=len(daily) - 1)
        yield (
            *_latest(np.where(days >= daily[0], np.maximum(daily[later], days), days), daily),
            False,
        )
        yield *_same_days(days, daily), False


def _closes(dates: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """The last day of each bar: its date, or else the eve or the day of the next bar's date."""
    yield dates, False
    gaps = np.diff(dates).astype(int)
    following = np.where(gaps < 1.5 * _usual_gap(dates), dates[1:], np.datetime64("NaT", "D"))
    yield following - 1, True
    yield following, True


def _same_days(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days, here, there = np.intersect1d(one, other, return_indices=True)
    return here[~np.isnat(days)], there[~np.isnat(days)]


def _latest(days: np.ndarray, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each of ``days`` with the last of the ``daily`` bars up to it."""
    at = daily.searchsorted(days, "right") - 1
    near = (at >= 0) & (days <= daily[-1]) & (days <= daily[at] + LONGEST_CLOSURE)
    found, first = np.unique(at[near], return_index=True)
    return np.flatnonzero(near)[first], found


def _fit(stocks: np.ndarray, benchmark: np.ndarray, pairing: _Pairing) -> _Fit:
    """How the benchmark moves with the average stock, or with any one. Both are log levels."""
    ours, theirs = (each[-RECENT:] for each in (pairing.ours, pairing.theirs))
    if len(ours) < 5:
        return _Fit(0.0, 1.0)
    moves, its = np.diff(stocks[ours], axis=0), np.diff(benchmark[theirs])[:, None]
    average = np.nansum(moves, axis=1) / np.maximum(np.isfinite(moves).sum(axis=1), 1)
    moves = np.column_stack([average, moves])
    known = np.isfinite(moves)
    counts = np.maximum(known.sum(axis=0), 1)
    x, y = (np.where(known, each, 0.0) for each in (moves, its))
    x, y = (known * (each - each.sum(axis=0) / counts) for each in (x, y))
    spread = np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0))
    z = np.arctanh(((x * y).sum(axis=0) / np.maximum(spread, 1e-300)).clip(0, 1 - 1e-12))
    # The best of many stocks fits by luck alone, by about this much.
    z[1:] -= np.sqrt(2 * np.log(stocks.shape[1]) / np.maximum(counts[1:] - 3, 1))
    at = int(np.where(counts > 3, z, 0.0).argmax())
    return _Fit(float(z[at]), 1 / max(counts[at] - 3, 1))


def _usual_gap(dates: np.ndarray) -> float:
    return float(np.median(np.diff(dates).astype(int))) if len(dates) > 1 else 0.0


def _is_sparse(dates: np.ndarray) -> bool:
    return _usual_gap(dates) > DAILY_GAP


def _weekday(days: np.ndarray) -> np.ndarray:
    """Each day, or the Friday before one at a weekend."""
    return np.busday_offset(days, 0, "backward")


def _are_regular(dates: np.ndarray) -> bool:
    """Whether all but the first and the last are one day of the week or month, or month ends."""
    inner = pd.DatetimeIndex(dates[1:-1])
    ends = (dates[1:-1].astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
    at_ends = (_weekday(dates[1:-1]) == _weekday(ends)).all()
    return bool(at_ends or inner.day_of_week.nunique() == 1 or inner.day.nunique() == 1)


def _period_begun(dates: np.ndarray) -> int:
    """The weeks in a bar, roughly, if these are the first days of weeks or months. Else 0."""
    index, gap = pd.DatetimeIndex(dates), _usual_gap(dates)
    first = index.day <= 4 if gap > 20 else index.day_of_week == 0
    return round(gap / 7) if gap > DAILY_GAP and first.mean() > 0.7 else 0
