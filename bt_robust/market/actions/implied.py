"""The actions that a stock's reference price, adjusted close or factors imply.

A reference price within a tick of a usual split is that split exactly. Any other fall is a rights
or bonus issue, which is also how a Chinese dividend is booked. A rise, or a fall across missing
days, is only reported.
"""

import numpy as np

from bt_robust.market.actions import basis, dividends, inference
from bt_robust.market.actions.stock import Stock
from bt_robust.market.checks import is_jump, kind_of_jump
from bt_robust.market.reading.columns.names import ADJUSTING, REFERENCES


def add_implied(stock: Stock, bar_numbers: np.ndarray, price_basis: str | None) -> None:
    """Add what the reference price and the adjusted close imply on days not yet settled."""
    if stock.gains.any():
        stock.dividends = dividends.with_gains(
            stock.close, stock.splits, stock.dividends, stock.gains
        )
    name = next((name for name in REFERENCES if stock.column(name) is not None), None)
    if name is not None:
        _follow_reference(stock, name, bar_numbers)
    if (adjusted := stock.column("adj_close")) is not None:
        _follow_adjusted(stock, adjusted, on_ex_date=False)
    elif (adjusted := _adjusted_by_factors(stock, price_basis)) is not None:
        _follow_adjusted(stock, adjusted, on_ex_date=True)
    stock.dividends = np.where(np.isnan(stock.own_dividends), stock.dividends, stock.own_dividends)
    for row in np.flatnonzero(stock.rights < 1).tolist():
        detail = f"a ratio of {stock.rights[row]:.4g} is booked; it may be a reverse split"
        stock.note("doubtful-rights", row, detail)


def _follow_reference(stock: Stock, name: str, bar_numbers: np.ndarray) -> None:
    close, reference = stock.close, stock.grid.fields[name][:, stock.col][stock.rows]
    differs, after_gap = np.ones((2, len(close)), dtype=bool)
    differs[1:], after_gap[1:] = reference[1:] != close[:-1], bar_numbers[1:] > bar_numbers[:-1] + 1
    # Across missing weekdays, a mere last close may be of a day that the table lacks. So may
    # a reference price that differs again and again, as in a table of every fifth day.
    for row in np.flatnonzero(differs[1:] & (differs[:-1] | (name != "reference"))) + 1:
        after_gap[row] |= np.busday_count(*stock.grid.dates[stock.rows[row - 1 : row + 1]]) > 1
    splits, rights, unexplained = inference.from_reference(close, reference, after_gap)
    # A reference price lowered by a known dividend is no rights issue.
    rights[(stock.dividends > 0) | (stock.own_dividends > 0)] = 1
    stock.adopt(splits, rights)
    for row in unexplained[~stock.settled[unexplained]].tolist():
        detail = f"a reference price of {reference[row]:g} after a close of {close[row - 1]:g}"
        raised = not after_gap[row] and reference[row] >= 1.25 * close[row - 1]
        kind = "possible-split" if raised else "reference-price"
        advice = "; if that was a reverse split, record it with --actions" if raised else ""
        stock.note(kind, row, detail + advice)
    if name == "reference":
        _note_confirmed(stock, close, ~differs & ~stock.settled)


def _note_confirmed(stock: Stock, close: np.ndarray, ordinary: np.ndarray) -> None:
    """A jump on a day for which the exchange adjusted nothing is a real one."""
    gross = close[1:] / close[:-1]
    for row in np.flatnonzero(is_jump(gross) & ordinary[1:]).tolist():
        before, after = close[row : row + 2]
        if kind_of_jump(gross[row], before, after) in ("possible-split", "large-jump"):
            stock.note("confirmed-jump", row + 1, f"the close went from {before:g} to {after:g}")


def _adjusted_by_factors(stock: Stock, price_basis: str | None) -> np.ndarray | None:
    """The adjusted close that factors or total returns give, unless it is the close already."""
    factor, divisor, growth = (stock.column(name) for name in ADJUSTING[1:])
    if factor is None and divisor is None and growth is None:
        return None
    close, steps = stock.close, np.ones(len(stock.rows))
    for column, power in ((factor, 1), (divisor, -1)):
        if column is not None:
            steps[1:] *= np.nan_to_num(column[1:] / _carried(column)[:-1], nan=1.0) ** power
    if growth is not None:
        implied = growth[1:] * close[:-1] / close[1:]
        if np.mean((implied < 0.999) & (implied > 0.9)) > 0.1:
            stock.note(
                "unused-adjustment",
                0,
                "its returns are not those from row to row",
            )
        else:
            steps[1:] = np.where(np.isnan(implied), steps[1:], implied)
            return close * steps.cumprod()
    reference, stepping = stock.column("reference"), np.flatnonzero(np.abs(steps - 1) > 1e-3)
    already = basis.splits_in_prices(close, steps, presumed=False).any() or (
        reference is not None
        and len(stepping) > 0
        and (np.abs(reference[stepping] / close[stepping - 1] - 1) < 5e-4).all()
    )
    if price_basis == "adjusted" or (already and price_basis is None):
        stock.note_basis("unused-adjustment", "the closes already allow for its factor")
        return None
    return close * steps.cumprod()


def _follow_adjusted(stock: Stock, adjusted: np.ndarray, on_ex_date: bool) -> None:
    close = stock.close
    if np.array_equal(adjusted, close):
        return
    adjusted = np.where(np.isnan(adjusted), _carried(adjusted / close) * close, adjusted)
    known = stock.splits * stock.rights
    splits, rights, implied = inference.from_adjusted(close, adjusted, known, on_ex_date)
    # From a stock's first listed dividend on, the list is taken to be whole.
    unlisted = np.logical_and.accumulate(np.isnan(stock.listed_dividends) & (stock.gains == 0))
    stock.dividends = np.where(unlisted & (stock.rights == 1), implied, stock.dividends)
    stock.adopt(splits, np.where(stock.dividends > 0, 1, rights))
    free = ~unlisted & (stock.gains == 0) & (stock.rights == 1) & np.isnan(stock.own_dividends)
    for row, amount, warning in dividends.against_adjusted(
        close, stock.splits, stock.dividends, np.where(free, implied, 0)
    ):
        kind = "doubtful-dividend" if amount == stock.dividends[row] else "mended"
        stock.note(kind, row, warning)
        stock.dividends[row] = amount


def _carried(values: np.ndarray) -> np.ndarray:
    """Each blank filled with the last value before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
