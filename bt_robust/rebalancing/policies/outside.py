"""Another library's model, or a plain function, as a policy."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bt_robust.errors import SettingError, SolverError
from bt_robust.optimize import RobustOptimizer
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing.policies.optimizing import check_constraints
from bt_robust.rebalancing.policies.rules import nearest_allowed
from bt_robust.rebalancing.policy import Targets, is_policy
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.uncertainty import ShrunkCovariance
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.rebalancing.rebalancer import Rebalancer

NOISE = 1e-5
"""Other libraries' solvers miss a weight of 0, or a sum of 1, by up to about this."""


def as_policy(given: Any) -> Any:
    """An estimator, its class or a function as a policy. Anything else as it is."""
    if is_policy(given):
        return given
    if callable(getattr(given, "fit", None)):
        return OutsidePolicy(given() if isinstance(given, type) else given)
    return OutsidePolicy(given) if callable(given) and not isinstance(given, type) else given


@dataclass(frozen=True)
class OutsidePolicy:
    """``model`` has ``fit(returns)`` and then ``weights_``, or is a function of the snapshot.

    Under ``constraints``, it holds the allowed portfolio that tracks the model's most closely.
    """

    model: Any
    constraints: Any = DEFAULTS["constraints"]

    def __post_init__(self) -> None:
        vars(self).update(constraints=RobustOptimizer(constraints=self.constraints).constraints)
        try:
            inspect.signature(getattr(self.model, "fit", self.model)).bind(None)
        except TypeError:
            call = "fit(returns)" if self._is_estimator else f"{self.name}(snapshot)"
            raise SettingError(f"{self.name} must work with one argument, as {call}") from None
        except ValueError:
            pass  # compiled code need not have a signature

    @property
    def _is_estimator(self) -> bool:
        return hasattr(self.model, "fit")

    @property
    def name(self) -> str:
        named = getattr(self.model, "func", self.model)  # inside a partial
        return str(getattr(named, "__name__", type(named).__name__))

    @property
    def params(self) -> dict[str, Any]:
        """What options may set: scikit-learn's ``get_params``, or else the public attributes."""
        own = getattr(self.model, "__dict__", {}) if self._is_estimator else {}
        own = self.model.get_params() if hasattr(self.model, "get_params") else own
        public = {name: value for name, value in own.items() if "_" not in (name[0], name[-1])}
        return public | {"constraints": self.constraints}

    def changed(self, **values: Any) -> "OutsidePolicy":
        """A copy with other values of :attr:`params`."""
        constraints, model = values.pop("constraints", self.constraints), self.model
        if values and hasattr(model := deepcopy(model), "set_params"):
            model.set_params(**values)
        elif values:
            vars(model).update(values)
        return replace(self, model=model, constraints=constraints)

    def check(self, rebalancer: "Rebalancer") -> None:
        check_constraints(RobustOptimizer(constraints=self.constraints), rebalancer)

    def weights(self, snapshot: Snapshot) -> Targets:
        found = self._fitted(snapshot) if self._is_estimator else self.model(snapshot)
        if not self.constraints or found is None:
            return found  # type: ignore[no-any-return]
        if not isinstance(found := getattr(found, "weights", found), Mapping | pd.Series):
            raise SettingError(f"{self.name} gave a {type(found).__name__}, not weights by ticker")
        wrong = [t for t, w in found.items() if t not in snapshot.all_tickers or not np.isfinite(w)]
        if wrong:
            raise SettingError(f"{self.name} gave no number, or no known ticker: {listing(wrong)}")
        return nearest_allowed(dict(found), ShrunkCovariance(), self.constraints, snapshot)

    def _fitted(self, snapshot: Snapshot) -> pd.Series:
        """The weights of a fresh copy, as shares of the part of the account that can trade."""
        fresh, tickers = deepcopy(self.model), snapshot.returns.columns
        getattr(fresh, "__dict__", {}).pop("weights_", None)  # those of an earlier fit
        try:
            fresh.fit(snapshot.returns.copy())
        except Exception as error:  # each library has errors of its own
            why = " ".join(f"{type(error).__name__}: {error}".replace(";", ",").split())[:300]
            raise SolverError(f"{self.name} failed to fit: {why}") from error
        if not hasattr(fresh, "weights_"):
            raise SettingError(f"{self.name} has no weights_ after fit(returns)")
        found = fresh.weights_
        if isinstance(found, pd.DataFrame) and 1 in found.shape:
            found = found.squeeze(axis=int(found.shape[1] == 1))
        if isinstance(found, Mapping | pd.Series):
            found = pd.Series(found)
            if found.index.isin(tickers).all():
                found = found.reindex(tickers, fill_value=0.0)
            elif not found.index.equals(pd.RangeIndex(len(tickers))):
                raise SettingError(
                    f"{self.name} gave weights to {listing(found.index.difference(tickers))}, "
                    "which it was not fitted on"
                )
        x = np.asarray(np.nan if found is None else found, dtype=float).ravel()
        if len(x) != len(tickers) or not np.isfinite(x).all():
            raise SolverError(
                f"{self.name} failed to fit: weights_ has {np.isfinite(x).sum()} numbers for "
                f"{len(tickers)} stocks"
            )
        is_whole, x = abs(x.sum() - 1) < 10 * NOISE, np.where(np.abs(x) < NOISE, 0, x)
        return pd.Series(snapshot.free * x / (x.sum() if is_whole else 1), tickers)
