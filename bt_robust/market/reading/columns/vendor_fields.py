"""Fields that only some vendors have, turned into the usual ones.

A Chinese volume in lots of 100 becomes shares if the turnover shows that unit. MetaTrader's count
of ticks is not used as a volume.
"""

import numpy as np

from bt_robust.market.findings import Finding
from bt_robust.market.reading.columns.names import BAR, PATTERNS
from bt_robust.market.reading.rows import Rows
from bt_robust.validate import listing


def shares_only(rows: Rows, series: np.ndarray, notes: list[Finding]) -> Rows:
    """Leave out the bonds and warrants that an exchange lists under the symbol of a share."""
    kinds, codes = np.unique(series.astype(str), return_inverse=True)
    shares = np.array([bool(PATTERNS["shares"].fullmatch(kind)) for kind in kinds])[codes]
    kept = shares | ~np.isin(rows.codes, rows.codes[shares])
    if kept.all():
        return rows
    detail = f"{rows.table.source}, rows of the series {listing(np.unique(kinds[codes[~kept]]))}"
    notes.append(Finding("skipped", "", "", detail))
    return rows.only(kept)


def settle_conventions(rows: Rows, notes: list[Finding]) -> None:
    """Change the rows' fields in place. names.toml says what each of them is."""
    fields = rows.fields
    if (signed := fields.pop("signed_close", None)) is not None and "close" not in fields:
        fields["close"] = signed
        fields |= {name: np.abs(fields[name]) for name in BAR if name in fields}
        if "volume" in fields:
            fields["volume"] = np.where(fields["volume"] == -99, np.nan, fields["volume"])
    if (returns := fields.get("total_return")) is not None:
        fields["total_return"] = np.where(returns > -1, returns + 1, np.nan)
    if "turnover_in_thousands" in fields:
        fields["turnover"] = 1000 * fields.pop("turnover_in_thousands")
    trades, money = fields.pop("trades", None), fields.pop("turnover", None)
    if "volume" in fields and trades is not None:
        unknown = (fields["volume"] == 0) & (trades > 0)
        fields["volume"] = np.where(unknown, np.nan, fields["volume"])
    if "volume" in fields and money is not None and _in_lots(rows, money):
        fields["volume"] = (fields["volume"] * 100).round(6)
        detail = f"{rows.table.source}: its turnover shows that the volume is in lots of 100"
        notes.append(Finding("mended", "", "", detail))
    if "adj_close" in fields and (negative := np.unique(rows.codes[fields["adj_close"] < 0])).size:
        fields["adj_close"] = np.where(np.isin(rows.codes, negative), np.nan, fields["adj_close"])
        for code in negative:
            detail = "its adjusted close goes below zero, so none of it is used"
            notes.append(Finding("unused-adjustment", rows.tickers[code], "", detail))


def _in_lots(rows: Rows, money: np.ndarray) -> bool:
    """This uses the latest rows, where adjusted closes are nearest to traded prices."""
    worth = rows.fields["volume"] * rows.fields["close"]
    known = np.flatnonzero((worth > 0) & (money > 0))
    latest = known[np.argsort(rows.dates[known])[-20:]]
    return bool(len(latest) and 50 < np.median(money[latest] / worth[latest]) < 200)
