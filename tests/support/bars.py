"""One stock's bars, to be written out as vendors write them."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2024-03-11", periods=12)
CLOSE = np.array([20.15, 20.45, 20.35, 20.75, 20.65, 20.95, 20.6, 20.7, 21.1, 21.05, 20.8, 21.25])
OPEN = np.r_[20.05, CLOSE[:-1] + 0.05].round(2)
HIGH, LOW = (np.maximum(OPEN, CLOSE) + 0.2).round(2), (np.minimum(OPEN, CLOSE) - 0.15).round(2)
VOLUME = np.array([12, 35, 11, 28, 19, 24, 41, 16, 22, 30, 13, 27]) * 10_000


def written(header, row, **more):
    """A file's text. ``row`` is a format with d, o, h, l, c, v, its number n, and ``more``."""
    columns = {"d": DAYS, "o": OPEN, "h": HIGH, "l": LOW, "c": CLOSE, "v": VOLUME} | more
    columns |= {"n": range(len(DAYS))}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    return "".join(
        f"{line}\n" for line in [*filter(None, [header]), *(row.format(**r) for r in rows)]
    )


def saved(folder, text, name="ALFA.csv", encoding="utf-8"):
    (path := folder / name).write_bytes(text.encode(encoding))
    return path


def kinds(market):
    return {found.kind for found in market.findings}


def days_of(market):
    return list(market.dates.strftime("%Y-%m-%d"))
