"""Constraints against a benchmark's weights."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import BtRobustError, InfeasibleError, SettingError, SolverError
from bt_robust.inputs.table import InputTable
from bt_robust.optimize.constraints.base import Constraint, Optimum
from bt_robust.optimize.problem import Region
from bt_robust.tickers import matched, matched_keys
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.semidefinite import worst_variance

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions
    from bt_robust.optimize.model import Model
    from bt_robust.rebalancing import Snapshot


class WeightTable(InputTable):
    """Reads a benchmark's weights: "equal", a dict by ticker, or such dicts by ISO date."""

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> Any:
        from bt_robust.inputs.dated_weights import read_dated_weights
        from bt_robust.inputs.weights import read_weights

        if isinstance(given, str) and given == "equal":
            return given
        if isinstance(given, Mapping | pd.Series) and not _is_dated(given):
            return dict(given)
        with suppress(BtRobustError):  # a fund's holdings have dates, but are one set of weights
            if abs(sum((found := read_weights(given, reading)).values()) - 1) <= 0.02:
                return found
        rows = read_dated_weights(given, reading)
        return rows.get("", rows)


def _is_dated(weights: Any) -> bool:
    rows = () if isinstance(weights, str) else [row for _, row in weights.items()]
    return bool(rows) and all(isinstance(row, Mapping | pd.Series) for row in rows)


@dataclass(frozen=True, repr=False)
class Relative(Constraint):
    """A ``limit`` against ``weights`` by ticker that add up to 1, or "equal" ones.

    They may be dates by tickers. A strategy then uses the latest row up to each rebalance.
    """

    weights: Any
    limit: float

    def __post_init__(self) -> None:
        if isinstance(self.weights, Mapping | pd.Series | pd.DataFrame):
            object.__setattr__(self, "weights", WeightTable.read(self.weights))
        elif not (isinstance(self.weights, str) and self.weights == "equal"):
            raise SettingError(
                f'benchmark weights must be a dict by ticker or "equal", not {self.weights!r}'
            )
        for day, row in self._rows().items():
            on = f" on {day}" if day else ""
            for ticker, weight in row.items():
                validate.number(f"the benchmark's weight of {ticker}{on}", weight, 0, 1)
            if abs((total := sum(row.values())) - 1) > 0.02:
                raise SettingError(f"the benchmark's weights{on} add up to {total:g}, and not to 1")

    def _rows(self) -> Mapping[str, Mapping[str, float]]:
        """The weights under each date, or under "" for all dates."""
        if isinstance(self.weights, str):
            return {}
        return self.weights if _is_dated(self.weights) else {"": self.weights}

    def __repr__(self) -> str:
        which = "equal" if isinstance(self.weights, str) else len(self.weights)
        which = f"{which} dates of" if _is_dated(self.weights) else which
        return f"{type(self).__name__}({which} weights, limit={self.limit})"

    def named_tickers(self) -> Collection[str]:
        return dict.fromkeys(ticker for row in self._rows().values() for ticker in row)

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        if not _is_dated(self.weights):
            return self
        if not (known := [day for day in self.weights if day <= snapshot.date.isoformat()]):
            raise SolverError(f"benchmark_weights has no row before {min(self.weights)}")
        return replace(self, weights=self.weights[max(known)])

    def unknown_tickers(self, known: Collection[str]) -> list[str]:
        return [name for name in matched(self.named_tickers(), known) if name not in known]

    def on(self, tickers: pd.Index) -> np.ndarray:
        """The weights of these stocks, scaled up to 1."""
        if _is_dated(self.weights):
            raise SettingError("dated benchmark weights need a strategy; here, give one row")
        given = (
            self.weights if isinstance(self.weights, str) else matched_keys(self.weights, tickers)
        )
        found = np.array([1.0 if isinstance(given, str) else given.get(t, 0.0) for t in tickers])
        if not found.any():
            raise InfeasibleError("none of the benchmark's stocks may be bought", (repr(self),))
        return found / found.sum()

    def among(self, tickers: pd.Index) -> Self:
        """This limit, against the part of the benchmark that is in these stocks."""
        return replace(self, weights=dict(zip(tickers, self.on(tickers).tolist(), strict=True)))

    def absent(self, tickers: pd.Index) -> list[str]:
        """The benchmark's stocks that are not among these."""
        given = {} if isinstance(self.weights, str) else matched_keys(self.weights, tickers)
        return [ticker for ticker, weight in given.items() if weight and ticker not in tickers]

    def as_solved(self, tickers: pd.Index) -> tuple[Self, str]:
        absent = validate.listing(self.absent(tickers))
        warning = f"the benchmark was rescaled: {absent} could not be bought" if absent else ""
        return self.among(tickers), warning

    def returns(self, returns: pd.DataFrame) -> pd.Series:
        """The benchmark's returns, from those of its stocks."""
        return returns.fillna(0.0) @ self.on(returns.columns)

    def table_and_limit(self) -> tuple[Any, Any]:
        """The values of the two options that make this constraint."""
        return self.weights, self.limit


@dataclass(frozen=True, repr=False)
class BenchmarkWeights(Relative):
    """A benchmark without a limit, for :class:`MinTrackingError` or :class:`Views` to use."""

    limit: float = 1.0

    @classmethod
    def read(cls, given: Any) -> "BenchmarkWeights":
        return cls(WeightTable.read(given))

    def narrow(self, region: Region) -> None:
        pass

    def as_solved(self, tickers: pd.Index) -> tuple[Self, str]:
        return self, ""


class ActiveWeights(Relative):
    """No stock's weight is further than ``limit`` from the benchmark's."""

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.number("the limit on active weights", self.limit, 0, 1)

    def narrow(self, region: Region) -> None:
        weights, free = self.on(region.tickers), ~region.frozen
        np.maximum(region.lower, weights - self.limit, out=region.lower, where=free)
        np.minimum(region.upper, weights + self.limit, out=region.upper, where=free)


class TrackingError(Relative):
    """The worst yearly volatility of the difference from the benchmark is at most ``limit``."""

    yearly = True

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.yearly("the limit on tracking error", self.limit, 0, 1)

    def cvxpy_form(self, model: "Model") -> list[Any]:
        allowed = self.limit**2 / model.periods_per_year
        return [model.variance(self.on(model.tickers)) / allowed <= 1]

    def recorded(self) -> dict[str, float]:
        return {"tracking_error": self.limit}

    def describe_binding(self, optimum: Optimum) -> Iterator[str]:
        if (box := optimum.box()) is not None:
            x = optimum.solution.weights.reindex(box.tickers, fill_value=0).to_numpy()
            if optimum.volatility_reaches(self._variance(box, x), self.limit):
                yield f"the tracking error is at its limit of {self.limit:.1%}"

    def describe_unmet(self, model: "Model", closest: np.ndarray | None) -> str:
        variance = 0 if closest is None else self._variance(model.box, closest)
        least = (variance * model.periods_per_year) ** 0.5
        found = f"the least is {least:.1%}"
        if least <= self.limit:
            found = "none was found within MaxHoldings and MinWeight"
        return f"TrackingError of {self.limit:.1%} a year in the worst case: {found}"

    def _variance(self, box: Box, x: np.ndarray) -> float:
        lower, upper = box.moments.matrix(upper=False), box.moments.matrix(upper=True)
        valid_only = box.semidefinite and not box.moments.exact
        return worst_variance(lower, upper, x - self.on(box.tickers), valid_only)
