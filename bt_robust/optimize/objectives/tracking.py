"""The least tracking error to a benchmark."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError, SolverError
from bt_robust.optimize.constraints.benchmark import BenchmarkWeights
from bt_robust.optimize.objectives.base import Objective
from bt_robust.optimize.problem import Point, Problem
from bt_robust.optimize.solvers.working_set import SERVED, WorkingSet
from bt_robust.serialization import packed
from bt_robust.uncertainty.ball import BallMoments
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import Moments, SampleMoments
from bt_robust.uncertainty.recentred import RecentredMoments
from bt_robust.uncertainty.returns import check_scale
from bt_robust.uncertainty.risk import RiskModel
from bt_robust.uncertainty.tails import parts_of
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.optimize.model import Model
    from bt_robust.rebalancing import Snapshot

NAME = "MinTrackingError (the objective min-tracking-error)"
FEWEST = 3


@dataclass(frozen=True, eq=False)
class Paired:
    """The returns of the ``stocks`` and of the ``index`` between the closes that both have.

    ``pace`` is the number of these periods for each bar. ``lacking`` counts the bars before the
    first and after the last.
    """

    stocks: pd.DataFrame
    index: np.ndarray
    pace: float = 1.0
    lacking: int = 0

    @classmethod
    def of(cls, returns: pd.DataFrame, benchmark: pd.Series) -> "Paired":
        """Each of the ``benchmark``'s returns runs from the date of its previous one."""
        if not returns.index.is_monotonic_increasing:
            returns = returns.sort_index()
        index = benchmark[benchmark.index <= returns.index[-1]]
        if index.index[-len(returns) :].equals(returns.index):
            return cls(returns, index.to_numpy()[-len(returns) :])
        shared = returns.index.intersection(index.index)
        if len(shared) <= FEWEST:
            raise SolverError(
                f"the benchmark has only {len(shared)} of the lookback's {len(returns)} dates"
            )
        stocks, index = (
            (1 + each).cumprod().loc[shared].pct_change().iloc[1:] for each in (returns, index)
        )
        bars = int(np.ptp(returns.index.get_indexer(shared)))
        return cls(stocks, index.to_numpy(), len(index) / bars, len(returns) - bars)

    def variance(self, weights: pd.Series) -> float:
        """The variance per bar of the portfolio's return less the benchmark's."""
        active = self.stocks[weights.index].to_numpy() @ weights.to_numpy() - self.index
        return float(active.var(ddof=1) * self.pace)


@dataclass(frozen=True, eq=False)
class MinTrackingError(Objective):
    """The least variance of the portfolio's return less a benchmark's, over the lookback.

    With trading costs, it minimises γ/2 × that variance + the costs. A :class:`Ball` adds δ‖x‖² to
    the variance, which spreads the weights out. The box of any other set is not used.

    Args:
        benchmark: Its simple returns, as a Series by date. A mapping of weights by ticker, or
            "equal", stands for that portfolio's returns. By default a strategy takes the option
            ``benchmark``, or else ``benchmark_weights``.

    Example:
        The index is a quarter A and three quarters B.

        >>> import pandas as pd
        >>> from bt_robust import MinTrackingError, Nominal, RobustOptimizer
        >>> daily = pd.DataFrame({"A": [0.04, 0, -0.04, 0], "B": [0, 0.04, 0, -0.04]})
        >>> tracker = MinTrackingError(pd.Series([0.01, 0.03, -0.01, -0.03]))
        >>> RobustOptimizer(Nominal(), objective=tracker).optimize(daily).weights.round(4).to_dict()
        {'A': 0.25, 'B': 0.75}
    """

    benchmark: Any = field(default=None, repr=False)
    _paired = None

    def __post_init__(self) -> None:
        given = self.benchmark
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if isinstance(given, pd.Series) and given.index.inferred_type != "string":
            given = given.dropna().sort_index().astype(float)
            if given.empty or given.index.has_duplicates or np.isinf(given).any():
                raise DataError("the benchmark needs one finite return for each date")
            check_scale(given.to_numpy()[:, None], pd.Index(["the benchmark"]))
        elif not isinstance(given, BenchmarkWeights | None):
            given = BenchmarkWeights.read(given)
        vars(self).update(benchmark=given)

    def _stored_fields(self) -> Any:
        given = self.benchmark
        return {"benchmark": packed(given.to_frame("") if isinstance(given, pd.Series) else given)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._stored_fields() == other._stored_fields()

    def __hash__(self) -> int:
        return hash(repr(self))

    def check_set(self, uncertainty: Any) -> None:
        for part in parts_of(uncertainty):
            if isinstance(part, RiskModel):
                name = type(part).__name__
                raise SettingError(f"{NAME} works on the sample; drop {name} (risk_model)")

    def check_benchmark(self, tickers: Collection[str]) -> None:
        """Refuse to go without a benchmark, or with weights of other stocks than these."""
        if self.benchmark is None:
            raise SettingError(
                f"{NAME} needs a benchmark or benchmark_weights; in a script, give the "
                "benchmark's returns to MinTrackingError"
            )
        is_weights = isinstance(self.benchmark, BenchmarkWeights)
        if is_weights and (unknown := self.benchmark.unknown_tickers(tickers)):
            raise SettingError(f"the benchmark has {listing(unknown)}, which has no prices")

    def for_rebalance(self, snapshot: "Snapshot") -> Self:
        self.check_benchmark(snapshot.all_tickers)
        returns, index = snapshot.returns_with(snapshot.all_tickers), self.benchmark
        if isinstance(index, BenchmarkWeights):
            index = index.for_rebalance(snapshot)
            index = index.returns(snapshot.returns if index.weights == "equal" else returns)
        return self._on(returns, index)

    def for_returns(self, returns: pd.DataFrame) -> Self:
        if self._paired is not None:
            return self
        self.check_benchmark(returns.columns)
        index = self.benchmark
        return self._on(returns, index if isinstance(index, pd.Series) else index.returns(returns))

    def _on(self, returns: pd.DataFrame, index: pd.Series) -> Self:
        if getattr(returns.index, "tz", None) != getattr(index.index, "tz", None) or (
            isinstance(returns.index, pd.DatetimeIndex) != isinstance(index.index, pd.DatetimeIndex)
        ):
            raise DataError("the benchmark's returns must be indexed as the stocks' are")
        found = replace(self)
        vars(found).update(_paired=Paired.of(returns, index))
        return found

    @property
    def paired(self) -> Paired:
        if self._paired is None:
            raise SettingError(f"{NAME} needs the returns; call optimize, and not solve")
        return self._paired

    def terms(self, box: Box) -> tuple[np.ndarray, np.ndarray, float]:
        """A, b and δ, such that the variance per bar is ‖Ax − b‖² + δ‖x‖²."""
        paired, moments = self.paired, box.moments
        while isinstance(moments, RecentredMoments):
            moments = moments.base
        both = np.c_[paired.stocks[box.tickers].to_numpy(), paired.index]
        both = (both - both.mean(axis=0)) * (paired.pace / (len(both) - 1)) ** 0.5
        return both[:, :-1], both[:, -1], moments.delta if isinstance(moments, BallMoments) else 0.0

    def cvxpy_form(self, model: "Model") -> Any:
        import cvxpy as cp

        (stocks, index, delta), x = self.terms(model.box), model.weights
        unit = np.linalg.norm(stocks, axis=0).mean() or 1.0
        variance = unit**2 * cp.sum_squares(stocks / unit @ x - index / unit)
        if delta:
            variance += delta * cp.sum_squares(x)
        return variance + 2 / _aversion(model._problem) * model.cost

    def fast_solver(self, problem: Problem) -> Any:
        return Tracker if problem.has_only(SERVED - {"max_volatility"} | {"objective"}) else None

    def warnings(self, problem: Problem, weights: np.ndarray) -> Iterator[str]:
        box, paired = problem.box, self.paired
        if not (box.moments.exact or self.terms(box)[2]):
            yield "the set's box has no effect: min-tracking-error follows the sample"
        if paired.lacking > max(len(paired.index) / paired.pace / 10, 2 / paired.pace):
            yield "the benchmark covers only part of the lookback: the rest was left out"


class Tracker:
    """The fast path. With means of γAᵀb, the utility is γ/2 × the variance, less a constant."""

    name = WorkingSet.name

    def __init__(self, problem: Problem) -> None:
        self.problem, self.gamma = problem, _aversion(problem)
        # A node holds most of the stocks, so it is slow where there are many.
        self.node_limit = min(WorkingSet.node_limit, max(60_000 // len(problem.mean), 150))
        stocks, index, delta = problem.objective.terms(problem.box)
        moments: Moments = SampleMoments(stocks * (len(stocks) - 1) ** 0.5)
        box = Box.of(problem.box.tickers, BallMoments(moments, 1.0, delta) if delta else moments)
        means, self.constant = self.gamma * index @ stocks, float(index @ index)
        utility = replace(problem, box=box, mean=means, risk_aversion=self.gamma, objective=None)
        self.utility, self.own = WorkingSet(utility, 0), WorkingSet(problem, 0)

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The best portfolio within the bounds, or None if the constraints admit none."""
        if (found := self.utility.solve(lower, upper)) is None:
            return None
        objective = max(2 / self.gamma * found.objective + self.constant, 0.0)
        return found._replace(objective=objective, variance=self.own.variance(found.weights))


def _aversion(problem: Problem) -> float:
    return problem.risk_aversion or 1.0
