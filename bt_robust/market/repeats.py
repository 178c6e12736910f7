"""Several rows for one stock and day: duplicates, a last bar given twice, or intraday bars.

Identical duplicates are skipped. A stock's latest bar may come twice, and the later one counts. Any
other conflict is an error.
"""

import numpy as np
import pandas as pd

from bt_robust.errors import DataError
from bt_robust.market.findings import Finding
from bt_robust.market.reading.columns.names import REFERENCES
from bt_robust.market.reading.rows import Rows

_DAILY = {
    **dict.fromkeys(("open", *REFERENCES), "first"),
    **{"high": "max", "low": "min", "volume": "sum", "dividends": "sum"},
}
"""How the bars of one day make one. Any other field is that of the last bar."""


def one_row_a_day(
    parts: list[Rows],
    cells: np.ndarray,
    days: int,
    values: dict[str, np.ndarray],
    daily: bool,
    notes: list[Finding],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The positions of the rows that stand for each cell of the grid, and their values.

    A cell is a ticker's number times ``days``, plus the day's. A blank conflicts with nothing.
    """
    names, rows = list(values), pd.DataFrame(values)
    priced = rows["close"] > 0
    for name in names:
        rows[name] = rows[name].where(priced if name == "volume" else rows[name] != 0)
    rows = rows.assign(
        cell=cells,
        time=np.concatenate([part.times() for part in parts]),
        part=np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts]),
        row=np.concatenate([np.arange(len(part.rows)) for part in parts]),
    ).sort_values(["cell", "time"], kind="stable")
    _check(rows[rows["close"] > 0], parts, days, names, daily, notes)
    kept = rows.index[~rows["cell"].duplicated()].to_numpy()
    if daily:
        rows = rows.groupby(["cell", "time"], as_index=False).last()
    groups, merged = rows.groupby("cell"), {}
    for name in names:
        how = _DAILY.get(name, "last") if daily else "last"
        merged[name] = groups[name].agg(how).where(groups[name].count() > 0).to_numpy()
    return kept, merged


def _check(
    rows: pd.DataFrame,
    parts: list[Rows],
    days: int,
    names: list[str],
    daily: bool,
    notes: list[Finding],
) -> None:
    """Refuse rows that differ, unless a source gives its latest bar again at another time."""
    key = ["cell", "time"] if daily else ["cell"]
    latest = rows["cell"] == rows.groupby(rows["cell"] // days)["cell"].transform("max")
    rows = rows.assign(latest=latest & (rows["cell"] % days > 0))[rows.duplicated(key, keep=False)]
    groups = rows.groupby(key)
    differs = groups[names].transform("max") > groups[names].transform("min")
    times = groups["time"].transform("nunique")
    moving = rows[differs["close"] & (times > 1)]
    if (times[moving.index] > 2).any() or moving["cell"][~moving["latest"]].nunique() > 1:
        source = parts[moving["part"].iloc[0]].table.source
        raise DataError(f"{source} has intraday bars; pass --daily to make daily bars of them")
    revised = rows["latest"] & (groups["part"].transform("nunique") == 1)
    conflicts = differs[~(revised & (~differs["close"] | (times > 1)))]
    if conflicts.any(axis=None):
        at = conflicts.any(axis=1).idxmax()
        name = "close" if conflicts.at[at, "close"] else conflicts.loc[at].idxmax()
        twins = rows[(rows[key] == rows.loc[at, key]).all(axis=1)].dropna(subset=name)
        raise _conflict(parts, twins.drop_duplicates(name).iloc[:2].sort_index(), name)
    for source in dict.fromkeys(parts[n].table.source for n in rows["part"][rows.duplicated(key)]):
        notes.append(Finding("duplicate", "", "", source))


def _conflict(parts: list[Rows], twins: pd.DataFrame, name: str) -> DataError:
    (one, other), (row, again) = (parts[n] for n in twins["part"]), twins["row"]
    alone = one.table is other.table and len(one.tickers) == 1
    return other.table.error(
        other.rows[again],
        f"{other.tickers[other.codes[again]]} on {other.dates[again]} is a duplicate that "
        f"conflicts with {one.table.source}, row {one.rows[row]} ({name} {twins[name].iloc[1]:g} "
        f"against {twins[name].iloc[0]:g}); keep one row a day"
        + ", or name the column of tickers with --columns ticker=NAME"
        * alone,
    )
