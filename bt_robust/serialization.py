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

from bt_robust import optimize, uncertainty
from bt_robust.allocation import Costs
from bt_robust.errors import SettingError
from bt_robust.ledger import Delisting
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.dated import Dated
from bt_robust.rebalancing import Screen
from bt_robust.rebalancing.universe import Universe
from bt_robust.simulation.result.benchmark import Benchmark

TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Costs, Delisting, Screen, CashRate, Benchmark, Universe),
        *(optimize.RobustOptimizer, optimize.TradingCosts, optimize.Bounds, optimize.GroupLimit),
        *(optimize.Turnover, optimize.CashShare, optimize.MaxHoldings, optimize.MinWeight),
        *(optimize.DaysOfVolume, optimize.Groups, optimize.MaxVolatility),
        *(optimize.ActiveWeights, optimize.TrackingError),
        *(optimize.MaxSharpe, optimize.MaxReturn, optimize.MinRisk),
        *(uncertainty.MovingWindow, uncertainty.Bootstrap, uncertainty.Nominal),
        *(uncertainty.ShrunkCovariance, uncertainty.Budgeted, uncertainty.Ellipsoid),
        *(uncertainty.Semidefinite, uncertainty.Forecasts, uncertainty.Estimator),
        *(uncertainty.ExponentialWeights, uncertainty.FactorModel),
    )
}
TAG = "$type"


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
    if isinstance(value, uncertainty.Forecasts):
        return {TAG: "Forecasts", **{k: _packed(v) for k, v in fields_of(value).items()}}
    if type(value) in TYPES.values():
        return {TAG: type(value).__name__, **encode(fields_of(value))}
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
    return TYPES[data[TAG]](**fields)


def _packed(value: Any) -> Any:
    """A field of :class:`Forecasts`, whose tables may be large and have gaps."""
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
    if isinstance(value, Dated | Universe | uncertainty.Forecasts):
        return repr(value)
    if type(value) in TYPES.values():
        return {"type": type(value).__name__, **plain(fields_of(value))}
    if dataclasses.is_dataclass(value) and not isinstance(value, type | uncertainty.Box):
        return plain(fields_of(value))
    return repr(value)
