"""Constraints against a benchmark's weights."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import InfeasibleError, SettingError
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.problem import Region


@dataclass(frozen=True, repr=False)
class Relative(Constraint):
    """A ``limit`` against ``weights`` by ticker that add up to 1, or "equal" ones."""

    weights: Mapping[str, float] | Literal["equal"]
    limit: float

    def __post_init__(self) -> None:
        if isinstance(self.weights, Mapping | pd.Series):
            object.__setattr__(self, "weights", given := dict(self.weights))
            for ticker, weight in given.items():
                validate.number(f"the benchmark's weight of {ticker}", weight, 0, 1)
            if abs((total := sum(given.values())) - 1) > 0.02:
                raise SettingError(f"the benchmark's weights add up to {total:g}, and not to 1")
        elif not (isinstance(self.weights, str) and self.weights == "equal"):
            raise SettingError(
                f'benchmark weights must be a dict by ticker or "equal", not {self.weights!r}'
            )

    def __repr__(self) -> str:
        which = "equal" if isinstance(self.weights, str) else len(self.weights)
        return f"{type(self).__name__}({which} weights, limit={self.limit})"

    def named_tickers(self) -> Collection[str]:
        return () if isinstance(self.weights, str) else self.weights

    def on(self, tickers: pd.Index) -> np.ndarray:
        """The weights of these stocks, scaled up to 1."""
        given = self.weights
        found = np.array([1.0 if isinstance(given, str) else given.get(t, 0.0) for t in tickers])
        if not found.any():
            raise InfeasibleError("none of the benchmark's stocks may be bought", (repr(self),))
        return found / found.sum()

    def among(self, tickers: pd.Index) -> Self:
        """This limit, against the part of the benchmark that is in these stocks."""
        return replace(self, weights=dict(zip(tickers, self.on(tickers).tolist(), strict=True)))

    def absent(self, tickers: pd.Index) -> list[str]:
        """The benchmark's stocks that are not among these."""
        given = {} if isinstance(self.weights, str) else self.weights
        return [ticker for ticker, weight in given.items() if weight and ticker not in tickers]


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

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.yearly("the limit on tracking error", self.limit, 0, 1)

    def narrow(self, region: Region) -> None:
        region.tracking.append((self.on(region.tickers), self.limit))
