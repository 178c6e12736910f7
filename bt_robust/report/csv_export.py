"""Results as CSV files."""

import json
import os
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bt_robust.report.tables import tables_of
from bt_robust.serialization import plain
from bt_robust.storage import write_whole


class Tabular(Protocol):
    def tables(self) -> dict[str, pd.DataFrame]: ...


def write_csv(result: Tabular, folder: str | os.PathLike[str], model: bool = True) -> list[Path]:
    """Write each of a result's tables to a file of its name in ``folder``, and list the files.

    ``model=False`` leaves out the frontier, which runs the strategy's code once more.
    """
    paths = []
    for name, table in tables_of(result, model).items():
        safe = table.astype(object).map(as_cell).rename(columns=as_cell)
        paths.append(Path(folder) / f"{name}.csv")
        write_whole(paths[-1], safe.to_csv(index=False, lineterminator="\n"))
    return paths


def as_cell(cell: Any) -> Any:
    """A cell that a spreadsheet will not run: text that looks like a formula gets an apostrophe."""
    cell = plain(cell)
    if isinstance(cell, dict | list):
        return json.dumps(cell, ensure_ascii=False)
    if isinstance(cell, str) and (cell.lstrip()[:1] in set("=+-@") or cell[:1] in set("\t\r")):
        return "'" + cell
    return cell
