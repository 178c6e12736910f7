"""Which columns belong to which stock, and what each of them is."""

from dataclasses import dataclass

import numpy as np

from bt_robust import max_sizes
from bt_robust.errors import DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns import by_values
from bt_robust.market.reading.columns.date_columns import holds_dates
from bt_robust.market.reading.columns.names import (
    ADJUSTING,
    BAR,
    CLOSES,
    NUMERIC,
    field_of,
    find_fields,
    is_common,
    is_symbol,
    owner_and_field,
    text_of,
)
from bt_robust.market.reading.numbers import read_number
from bt_robust.market.reading.table import NoTableError, Table
from bt_robust.validate import listing

ADVICE = (
    "if it holds one stock, name its Close with --columns close=NAME (and date=, ticker=, volume= "
    "and so on); if each column is a stock, pass --columns 'close=*'"
)


@dataclass
class Layout:
    """For each stock that has columns of its own, where its fields are."""

    stocks: dict[str, dict[str, int]]
    wide: bool = False
    """Whether each column was taken for a stock only because nothing says otherwise."""


def find_layout(cells: Cells, options: ReadOptions, notes: list[Finding]) -> Layout:
    """Find the columns' roles from the options, then from the header, then from the values."""
    table, chosen = cells.table, options.columns or {}
    if len(table.header) > 10 * max_sizes.MAX_TICKERS:
        raise LimitError(f"{table.source} is beyond the limit of {max_sizes.MAX_TICKERS:,} tickers")
    header = {at: name for at, name in enumerate(table.header) if at != cells.date_column}
    if chosen.get("close") == "*":
        return _wide(cells, header, notes)
    if table.above is not None:
        return _two_levels(cells, header, options)
    header = {at: name for at, name in header.items() if name}
    found = _fields(cells, header, options)
    told = table.position(chosen.get("close")) is not None
    if _has_close(found) and (told or not _is_wide(cells, header, found)):
        return Layout({table.ticker: _with_ticker(cells, found, told or "ticker" in chosen, notes)})
    if table.headerless:
        raise table.error(None, "it has no header; pick the Close with --columns close=NUMBER")
    halves = {at: pair for at, name in header.items() if (pair := owner_and_field(name))}
    if stocks := _flattened(cells, halves, options):
        return Layout(stocks)
    named = [at for field in ("ticker", "identity") if (at := found.get(field)) is not None]
    symbols = all(map(is_symbol, header.values()))
    if any(not by_values.is_price(cells.roughly(at)) for at in named) or not header:
        raise _no_close(cells, found)
    if not symbols and all(field_of(n) not in (None, "counter") for n in header.values()):
        raise _no_close(cells, found)
    return _wide(cells, header, notes)


def _has_close(found: dict[str, int]) -> bool:
    return any(field in found for field in CLOSES)


def _fields(cells: Cells, header: dict[int, str], options: ReadOptions) -> dict[str, int]:
    """The column of each field. With ``values``, the column of returns stands for the close."""
    table, found = cells.table, find_fields(header)
    for field, name in (options.columns or {}).items():
        at = table.position(name)
        if at in header or name == "-":
            kept = {f: ats for f, ats in found.items() if at not in ats and f != field}
            found = kept | ({field: [at]} if at is not None else {})
    if options.of_returns:
        told = table.position((options.columns or {}).get("close")) is not None
        returns = found.get("total_return") or found.get("returns")
        found |= {"close": returns} if returns and not told else {}
        found = {f: ats for f, ats in found.items() if f not in NUMERIC or f in ("close", "volume")}
    for field, ats in found.items():
        if len(ats) > 1 and field in NUMERIC and any(close in found for close in CLOSES):
            fault = f"there is more than one {header[ats[0]]} column"
            raise table.error(None, f"{fault}; pick one with --columns {field}=NUMBER")
    return {field: ats[0] for field, ats in found.items()}


def _is_wide(cells: Cells, header: dict[int, str], found: dict[str, int]) -> bool:
    """Whether the name that means "close", such as C or LAST, is just one ticker among others."""
    at = next(found[field] for field in CLOSES if field in found)
    name = header[at]
    if not (name.isascii() and name.isalpha() and len(name) <= (5 if name.isupper() else 3)):
        return False
    telling = (*NUMERIC, "other") if len(name) > 1 else NUMERIC
    if any(field in found and len(header[found[field]]) > 5 for field in telling):
        return False
    close, values = cells.roughly(at), {n: cells.roughly(n) for n in header if n != at}
    prices = [n for n in values if by_values.is_price(values[n])]
    if any(field in found and found[field] not in prices for field in ("ticker", "identity")):
        return False
    if "high" in found and "low" in found:
        high, low = values[found["high"]], values[found["low"]]
        if by_values.encloses(high, close, low) and by_values.is_near(high, low):
            return False
    ours = [
        n for f, n in found.items() if f in BAR and n != at and by_values.is_near(values[n], close)
    ]
    if "volume" in found and by_values.is_whole(values[found["volume"]]):
        ours += [found["volume"]] * (found["volume"] not in prices or not by_values.is_whole(close))
    if "total_return" in found and (values[found["total_return"]] < 0).any():
        return False
    strangers = [n for n in prices if n not in ours]
    if is_common(name):
        apart = any(not by_values.is_near(values[n], close) for n in strangers)
        return name == "LAST" and not ours and apart and all(map(is_symbol, header.values()))
    return not ours or (len(name) == 1 and len(strangers) >= len(ours))


def _with_ticker(
    cells: Cells, found: dict[str, int], told: bool, notes: list[Finding]
) -> dict[str, int]:
    """Settle which column names the stocks, if any does."""
    header, found = cells.table.header, dict(found)
    if (identity := found.pop("identity", None)) is not None:
        pairs = cells.body[[identity, found.get("ticker", identity)]].drop_duplicates()
        pairs = pairs.map(lambda cell: text_of(cell).upper()).drop_duplicates()
        if (pairs == "").any(axis=None) or (pairs.nunique() < len(pairs)).any():
            detail = f"stocks go by {header[identity]}, since tickers are blank, changed or reused"
            notes.append(Finding("mended", "", "", f"{cells.table.source}: {detail}"))
            found["ticker"] = identity
        found.setdefault("ticker", identity)
    at = found.get("ticker")
    if at is not None and not told and not is_common(header[at]):
        # A file that is plain but for a vendor's column with one code keeps its name as the ticker.
        plain = [header[cells.date_column], *(header[found[f]] for f in CLOSES if f in found)]
        if all(map(is_common, plain)) and cells.body[at].nunique() <= 1:
            del found["ticker"]
    return found


def _two_levels(cells: Cells, header: dict[int, str], options: ReadOptions) -> Layout:
    table = cells.table
    levels = [table.header, _spread(table.above or [], len(table.header))]
    names, owners = sorted(levels, key=lambda level: -sum(field_of(c) in NUMERIC for c in level))
    headers: dict[str, dict[int, str]] = {}
    for at in header:
        if owners[at] and names[at]:
            headers.setdefault(owners[at], {})[at] = names[at]
    stocks = {owner: _fields(cells, own, options) for owner, own in headers.items()}
    stocks = {
        owner: {f: at for f, at in found.items() if f in (*NUMERIC, "currency")}
        for owner, found in stocks.items()
        if found.keys() & NUMERIC
    }
    if not stocks or not all(map(_has_close, stocks.values())):
        lacking = [owner for owner, found in stocks.items() if not _has_close(found)]
        whose = f" for {listing(lacking)}" if lacking else ""
        raise table.error(None, f"neither level of its columns names a Close{whose}; {ADVICE}")
    return Layout(stocks)


def _spread(level: list[str], width: int) -> list[str]:
    """A level of the header, where a merged cell counts for each column under it."""
    cells: list[str] = []
    for cell in (level + [""] * width)[:width]:
        cells.append(cell if cell and not cell.startswith("Unnamed:") else "".join(cells[-1:]))
    return cells


def _flattened(
    cells: Cells, halves: dict[int, tuple[str, str]], options: ReadOptions
) -> dict[str, dict[str, int]]:
    """The stocks in names such as AAPL.Open and AAPL.Close. Closes alone keep their full names."""
    headers: dict[str, dict[int, str]] = {}
    for at, (owner, name) in halves.items():
        headers.setdefault(owner, {})[at] = name
    stocks = {owner: _fields(cells, own, options) for owner, own in headers.items()}
    stocks = {owner: found for owner, found in stocks.items() if _has_close(found)}
    if sides := [owner for owner in stocks if field_of(owner) == "other" and not owner.isupper()]:
        raise cells.table.error(None, f"it has a Close for each of {listing(sides)}; {ADVICE}")
    if all(len(found) == 1 for found in stocks.values()):
        return {}
    # Any other column that could be a stock is one.
    rest = {at: n for at, n in enumerate(cells.table.header) if n and at not in halves}
    rest.pop(cells.date_column, None)
    return stocks | {
        name: {"close": at}
        for at, name in rest.items()
        if is_symbol(name) and name not in stocks and by_values.is_price(cells.roughly(at))
    }


def _wide(cells: Cells, header: dict[int, str], notes: list[Finding]) -> Layout:
    table, stocks, shared = cells.table, {}, {}
    for at, name in header.items():
        if field_of(name) == "currency" and cells.is_prose(at):
            shared["currency"] = at
        elif name and cells.is_prose(at):
            notes.append(Finding("skipped", "", "", f"{table.source}, column {name}"))
        elif name in stocks:
            raise table.error(None, f"there is more than one column for {name}")
        elif name:
            stocks[name] = {"close": at}
    if not stocks:
        raise _no_close(cells, {})
    return Layout({name: own | shared for name, own in stocks.items()}, wide=True)


def _no_close(cells: Cells, found: dict[str, int]) -> DataError:
    """The error for a table without closes. One without any prices is passed over in a folder."""
    table = cells.table
    fault = f"there is no Close column among {listing(filter(None, table.header), 12)}"
    if "returns" in found or "total_return" in found:
        return table.error(
            None, f"{fault}; for a table of returns, pass --values returns or percent"
        )
    unknown = (at for at, name in enumerate(table.header) if field_of(name) is None)
    numbers = any(np.isfinite(cells.roughly(at)).any() for at in unknown if at != cells.date_column)
    if numbers or any(field in found for field in BAR):
        return table.error(None, f"{fault}; {ADVICE}")
    if {"action", "dividends", "splits", "yahoo_splits", *ADJUSTING} & set(found):
        return table.error(None, f"{fault}; corporate actions go in with --actions", NoTableError)
    return table.error(None, f"{fault}; {ADVICE}", NoTableError)


def refuse_list(table: Table) -> None:
    """A list of stocks has each one once, and no column of prices or actions."""
    found = find_fields(dict(enumerate(table.header)))
    if "ticker" in found and not {*NUMERIC, "action", "returns"} & set(found) - {"volume"}:
        tickers = table.body[found["ticker"][0]].dropna()
        dated = holds_dates(tickers, counted=True)  # Datastream heads its dates with "Name"
        if tickers.is_unique and not dated and not any(read_number(t, ".") for t in tickers[:9]):
            raise table.error(None, f"it lists tickers, and has no Close; {ADVICE}", NoTableError)
