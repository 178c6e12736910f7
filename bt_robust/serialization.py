"""Values as JSON data: settings that are stored and read back, and results for others to read.

Only the package's own classes are rebuilt, so no stored code runs.
"""

import base64
import dataclasses
import datetime as dt
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError

TAG = "$type"

STORED: dict[str, Any] = {}
"""The package's own :class:`Stored` classes, by name."""


class Stored:
    """A dataclass that settings may hold. It is stored under its name, with its fields."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("bt_robust."):
            STORED[cls.__name__] = cls

    def _stored_fields(self) -> Any:
        return encode(fields_of(self))


def encode(value: Any) -> Any:
    """A setting as JSON data that :func:`decode` turns back into it. Tuples become lists."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) is dt.date:
        return {TAG: "date", "value": value.isoformat()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) and key != TAG for key in value):
        return {key: encode(item) for key, item in value.items()}
    if STORED.get(type(value).__name__) is type(value):
        return {TAG: type(value).__name__, **value._stored_fields()}
    raise SettingError(
        f"a {type(value).__name__} cannot be stored as a setting; make it the default of a "
        "strategy class in a file, and give that as FILE:Class"
    )


def decode(data: Any) -> Any:
    """The reverse of :func:`encode`."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    fields = {key: decode(item) for key, item in data.items() if key != TAG}
    if TAG not in data:
        return fields
    if data[TAG] == "date":
        return dt.date.fromisoformat(fields["value"])
    if data[TAG] == "table":
        values = np.frombuffer(zlib.decompress(base64.b64decode(fields["values"])), "<f8")
        dates, tickers = pd.DatetimeIndex(fields["dates"]), fields["tickers"]
        return pd.DataFrame(values.reshape(len(dates), len(tickers)), dates, tickers)
    return STORED[data[TAG]](**fields)


def packed(value: Any) -> Any:
    """:func:`encode`, also for tables of numbers, which may be large and have gaps."""
    if not isinstance(value, pd.DataFrame):
        return encode(value.dropna().to_dict() if isinstance(value, pd.Series) else value)
    values = base64.b64encode(zlib.compress(value.to_numpy("<f8").tobytes(), 1)).decode()
    dates = value.index.strftime("%Y-%m-%d").tolist()
    return {TAG: "table", "dates": dates, "tickers": encode(list(value)), "values": values}


def fields_of(value: Any) -> dict[str, Any]:
    """A dataclass's fields, one level deep."""
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def plain(value: Any) -> Any:
    """Any result as strict JSON data for others to read: ISO dates, and null for NaN."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, pd.DataFrame):
        return plain((value.reset_index() if any(value.index.names) else value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not dataclasses.is_dataclass(value) or isinstance(value, type) or hasattr(value, "moments"):
        return repr(value)
    if STORED.get(name := type(value).__name__) is not type(value):
        return plain(fields_of(value))
    # A table from a file is too long to list.
    return repr(value) if hasattr(value, "source") else {"type": name, **plain(fields_of(value))}
