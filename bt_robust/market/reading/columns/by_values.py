"""Telling what a column of numbers holds from its values, whatever its name.

Arrays here are rows by columns, in the order of the dates. Sizes are logarithms, so that a spread
or a move of 0.01 is one percent.

It takes about 15 rows to recognise one stock's open, high, low and close. Two columns alone, such
as an open and a close, can pass for two stocks.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bt_robust.market.reading.columns.names import BAR, field_of, is_symbol

ROWS = 400
"""A table is judged by this many of its last rows."""
FEW = 12
"""With at most this many columns, a few rows are enough evidence."""
MANY = 50
"""The rows needed to recognise one stock's open, high, low and close among other prices."""


def _steps(values: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(np.log(values[values > 0])))


def _roughness(values: np.ndarray) -> float:
    steps = _steps(values)
    return float(np.median(steps)) if len(steps) else 0.0


def is_whole(values: np.ndarray) -> bool:
    return not ((values != np.rint(values)) & np.isfinite(values)).any()


def is_price(values: np.ndarray) -> bool:
    """Whether a column is positive and moves as a price does, by little at a time."""
    steps = _steps(values)
    return bool(steps.any() and not (values < 0).any() and np.median(steps) < 0.08)


def is_near(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two columns stay as close together as two prices of one bar do."""
    both = (one > 0) & (other > 0)
    spread = np.abs(np.log(one[both] / other[both]))
    steps = _steps(other)
    return bool(both.any() and np.median(spread) <= max(4 * steps.sum() / max(len(steps), 1), 0.03))


def encloses(high: np.ndarray, inner: np.ndarray, low: np.ndarray) -> bool:
    known = (high > 0) & (inner > 0) & (low > 0)
    return bool(known.any() and ((high >= inner) & (inner >= low))[known].mean() >= 0.97)


def is_counter(values: np.ndarray, name: str, leading: bool) -> bool:
    """Whether a column numbers the rows. ``leading`` says that it stands before the dates."""
    if not (np.isfinite(values).all() and is_whole(values)):
        return False
    steps = np.diff(values)
    named = field_of(name.rstrip("0123456789_.: ")) == "counter" and not is_symbol(name)
    if name.startswith("Unnamed") or (named and _one_way(steps) and (leading or values.min() < 2)):
        return True
    by_one = len(values) > 2 and _one_way(steps) and (np.abs(steps) == 1).all()
    doubtful = is_symbol(name) and field_of(name) != "counter" and len(values) < 10
    return bool(by_one and (leading or values.min() <= (0 if doubtful else 1)))


def _one_way(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def is_date_part(values: np.ndarray, dates: np.ndarray) -> bool:
    """Whether a column repeats the year, month, day or weekday of the dates, or all of the date."""
    if len(values) < 5 or not is_whole(values):
        return False
    months = dates.astype("datetime64[M]")
    year, month = months.astype(int) // 12 + 1970, months.astype(int) % 12 + 1
    day, weekday = (dates - months).astype(int) + 1, (dates.astype(int) + 3) % 7
    parts = (year, month, day, weekday, weekday + 1, (year * 100 + month) * 100 + day)
    return any((values == part).all() for part in parts)


def changes_sign(values: np.ndarray) -> np.ndarray:
    """For each column, whether it has more negative values than typing errors explain."""
    negative = (values < 0).sum(axis=0)
    known = (~np.isnan(values)).sum(axis=0)
    small = ~(np.abs(values) > 1).any(axis=0)
    return np.asarray((negative > 0) & (negative >= 0.1 * known) & ((negative > 1) | small))


def is_gross(values: np.ndarray) -> bool:
    """Whether all columns scatter around 1 and do not wander, as ratios of prices do."""
    if len(values) < 4 or ((values < 0.2) | (values > 3)).any():
        return False
    steps, away = np.abs(np.diff(values, axis=0)), np.abs(values[1:] - 1)
    known = ~np.isnan(steps)
    return bool(known.any() and steps[known].mean() > away[known].mean() > 0.002)


def not_stocks(values: np.ndarray, names: list[str], days_apart: float) -> str | None:
    """Why the columns of a wide table are not each a stock's prices, or None if they may be."""
    if len(values) < 2 or len(names) < 2:
        return None
    order = [at for at in range(len(names)) if (values[:, at] > 0).any()]
    levels = {at: float(np.median(values[:, at][values[:, at] > 0])) for at in order}
    order.sort(key=levels.__getitem__)
    reasons: tuple[Iterable[str], ...] = (
        _named_fields(values, names) if len(names) <= FEW else (),
        _bars(values, names, order),
        _changes(values, names),
        _volumes_and_codes(values, names, levels, days_apart),
    )
    return next((reason for found in reasons for reason in found), None)


def _named_fields(values: np.ndarray, names: list[str]) -> Iterator[str]:
    """Columns that behave as the field that they are named for. LOW alone may be a ticker."""
    lower = all(name.islower() for name in names)
    fields = [field_of(name) for name in names]
    for at, name in enumerate(names):
        symbol = is_symbol(name.upper() if lower else name) and len(name) < 6
        near = [n for n in range(len(names)) if n != at and is_near(values[:, at], values[:, n])]
        if fields[at] in (*BAR, "other"):
            borne_out = any(fields[n] in BAR for n in near) if symbol else bool(near)
        else:
            borne_out = fields[at] == "volume" and not symbol
        if borne_out:
            yield f"the column {name} is a field, and no stock"


def _bars(values: np.ndarray, names: list[str], order: list[int]) -> Iterator[str]:
    """Columns that hold together as one stock's bar does.

    Among many stocks, a few are close by chance for a while. So a short table counts only if the
    bar takes up all of its prices, or all but one.
    """
    order = [at for at in order if _roughness(values[:, at]) < 0.15]
    whole = [order, order[1:], order[:-1]] if len(order) <= FEW else []
    linked = _linked(values[:, order]) if len(values) >= MANY else []
    parts = [
        order[at : at + size]
        for size in (4, 3, 2)
        for at in range(len(linked) - size + 2)
        if all(linked[at : at + size - 1])
    ]
    for group in [*whole, *parts]:
        part = values[:, group]
        part = part[(part > 0).all(axis=1)]
        if len(group) < 2 or len(part) < 3 or np.log(part[:, -1] / part[:, 0]).mean() > 0.5:
            continue
        rebased = np.ptp(part[0]) == 0 and np.ptp(part[1]) > 0
        alone = group in whole and not rebased and (group == order or len(group) > 3)
        if _is_bar(part, all(is_symbol(names[at]) for at in group), alone):
            shown = ", ".join(names[at] for at in group)
            yield f"the columns {shown} behave as one stock's open, high, low or close"


def _linked(values: np.ndarray) -> list[bool]:
    """Whether each column stays close to the next one. This is a quick first test."""
    apart = np.diff(np.log(np.where(values > 0, values, np.nan)), axis=1)
    mean = np.nansum(apart, axis=0) / np.maximum((~np.isnan(apart)).sum(axis=0), 1)
    swings, drift = (np.nansum(x**2, axis=0) for x in (np.diff(apart, axis=0), apart - mean))
    return list(swings >= 0.5 * drift)


def _is_bar(part: np.ndarray, symbols: bool, alone: bool) -> bool:
    """Two stocks drift apart, while the distances within a bar are drawn afresh each day.

    The columns of ``part`` rise from left to right. Names that are ``symbols`` need more proof.
    """
    logs = np.log(part)
    moves, spread = np.diff(logs, axis=0), logs[:, -1] - logs[:, 0]
    move, rows = np.abs(moves).mean(), int(moves.any(axis=1).sum())
    if rows < (2 if alone else MANY - 1) or np.abs(spread).mean() > max(6 * move, 0.2 * alone):
        return False
    apart = logs - logs.mean(axis=1, keepdims=True)
    swings = np.diff(apart, axis=0)
    afresh = (swings**2).sum() > 0.9 * ((apart - apart.mean(axis=0)) ** 2).sum()
    in_step = np.abs(swings).mean() < 0.1 * move  # as made-up bars are, and funds on one index
    if part.shape[1] == 2:
        # An open is nearer to the close before it than to its own. A high never crosses its low.
        late = min(np.abs(logs[1:, n] - logs[:-1, 1 - n]).mean() for n in (0, 1))
        follows = rows >= 10 and late < 0.75 * min(np.abs(spread).mean(), move)
        above = rows >= 20 and not symbols and (spread >= 0).all() and not in_step
        return bool(afresh and (follows or above))
    inner = sum(encloses(part[:, -1], column, part[:, 0]) for column in part.T[1:-1])
    if in_step:
        turns = (moves > 0).any() and (moves < 0).any()
        return bool(alone and (inner > 1 and turns if symbols else inner > 0))
    if part.shape[1] > 5 and rows < 12:
        return False
    tight = np.abs(spread).mean() < 7 * move or rows >= 15
    return bool(afresh and tight and rows * min(inner, 2) ** 2 >= 11 + 8 * symbols)


def _changes(values: np.ndarray, names: list[str]) -> Iterator[str]:
    for at in np.flatnonzero(changes_sign(values)):
        yield f"the column {names[at]} changes sign, as returns do (those need --values)"
    for at, other in np.argwhere(~np.eye(len(names) if len(names) <= FEW else 0, dtype=bool)):
        prices = np.where(values[:, other] > 0, values[:, other], np.nan)
        column, returns = values[1:, at], prices[1:] / prices[:-1] - 1
        known = ~np.isnan(column + returns)
        for base, unit in ((0, 1), (0, 100), (1, 1), (100, 100)) if known.sum() > 2 else ():
            misses = np.abs((column[known] - base) / unit - returns[known])
            if misses.mean() < 0.05 * np.abs(returns[known]).mean():
                yield f"the column {names[at]} is the change in {names[other]}"


def _volumes_and_codes(
    values: np.ndarray, names: list[str], levels: dict[int, float], days_apart: float
) -> Iterator[str]:
    rough = {at: _roughness(values[:, at]) for at in levels}
    whole = {at: is_whole(values[:, at]) for at in levels}
    moving = [at for at in levels if _steps(values[:, at]).any()]
    if not moving:
        return
    calm, limit = (
        np.quantile([rough[at] for at in moving], 0.25, method="lower"),
        0.04 * days_apart**0.3,
    )
    for at, level in levels.items():
        others = [other for other in moving[: FEW + 1] if other != at]
        if not others:
            continue
        if at not in moving:
            code = level >= 1e5 or (level >= 1000 and level % 5)
            if whole[at] and code and len(others) == 1 and not is_symbol(names[at]):
                yield f"the column {names[at]} is one whole number, as a stock's code is"
            continue
        # Few rows prove little, unless the column is also unlike the rest in its size or digits.
        unlike = whole[at] and level >= 100 and len(levels) <= FEW
        unlike = unlike and all(
            not whole[o] or level > 100 * levels[o] or rough[o] > limit for o in others
        )
        proven = len(_steps(values[:, at])) >= 15 and not (whole[at] and level < 20)
        needs = limit if unlike and not is_symbol(names[at]) else 2 * limit if unlike else 5 * limit
        if (unlike or proven) and rough[at] > max(needs, 3 * calm):
            yield f"the column {names[at]} jumps about as a volume does"
