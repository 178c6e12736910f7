"""How much of a difference in Sharpe ratio may be luck."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.simulation.result.metrics import sharpe
from bt_robust.uncertainty.returns import checked_returns
from bt_robust.uncertainty.schemes import cube_root_block, draw_rows

MIN_RETURNS = 30
"""With fewer, a bootstrap's intervals mean too little to be reported."""


class Ranking:
    """Strategies in order of Sharpe ratio, and the leads that are clear."""

    confidence: float
    is_testable: Any
    is_idle: Any
    sharpe: Any
    differences: Any
    varied: Any
    """Whether each strategy's returns varied at all."""

    def __repr__(self) -> str:
        ratios = (f"{name} {ratio:.2f}" for name, ratio in self.sharpe.items())
        return f"{type(self).__name__}(Sharpe ratios: {validate.listing(ratios)})"

    @cached_property
    def ranked(self) -> pd.Series:
        """:attr:`sharpe` without the strategies that stayed in cash, unless all did."""
        return self.sharpe[self.varied] if self.varied.any() else self.sharpe

    def beaten_by(self, name: str) -> list[str]:
        """The strategies whose Sharpe ratio is clearly below this one's."""
        clear = self.differences[self.differences["clear"]]
        ahead = clear["difference"] > 0
        return [
            *clear["against"][ahead & (clear["strategy"] == name)],
            *clear["strategy"][~ahead & (clear["against"] == name)],
        ]

    @property
    def winner(self) -> str | None:
        """The strategy that is clearly above every other, if there is one."""
        best, others = str(self.ranked.idxmax()), len(self.sharpe) - 1
        return best if others and len(self.beaten_by(best)) == others else None


def pairs_table(ratios: pd.Series, alone: np.ndarray, joint: np.ndarray) -> pd.DataFrame:
    """:attr:`Evidence.differences`, from the half-widths of each pair's two intervals."""
    first, second = np.triu_indices(len(ratios), 1)
    difference = ratios.to_numpy()[first] - ratios.to_numpy()[second]
    return pd.DataFrame(
        {
            "strategy": ratios.index[first],
            "against": ratios.index[second],
            "difference": difference,
            "low": difference - alone,
            "high": difference + alone,
            "joint_low": difference - joint,
            "joint_high": difference + joint,
            "clear": np.abs(difference) > joint,
        }
    )


@dataclass(frozen=True, eq=False, repr=False)
class Evidence(Ranking):
    """Tests on the ``returns`` of several strategies over the same dates, one column each.

    All resample whole dates by the stationary bootstrap, with blocks of mean length m^(1/3). A
    strategy whose returns do not vary counts as having a Sharpe ratio of 0, and is not ranked.

    The intervals are symmetric. With m returns and blocks of b, they are widened by √(m / (m −
    4b)), which matters for short histories.
    """

    returns: pd.DataFrame
    periods_per_year: float = 252.0
    confidence: float = 0.95
    resamples: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        checked_returns(self.returns, 0)
        validate.number("confidence", self.confidence, 0.5, 1, strict=True)
        validate.whole("resamples", self.resamples, 100)

    @property
    def is_testable(self) -> bool:
        return len(self.returns) >= MIN_RETURNS

    @property
    def is_idle(self) -> bool:
        """Whether there are returns, and all are zero."""
        return bool(len(self.returns)) and not (self.returns != 0).any(axis=None)

    @cached_property
    def sharpe(self) -> pd.Series:
        """Each strategy's annualised Sharpe ratio."""
        ratios = [sharpe(column, self.periods_per_year) for column in self.returns.to_numpy().T]
        return pd.Series(ratios, self.returns.columns, name="sharpe").fillna(0.0)

    @cached_property
    def varied(self) -> pd.Series:
        return self.returns.std() > 1e-14

    @cached_property
    def _errors(self) -> np.ndarray:
        """Resamples by strategies: each resample's Sharpe ratio less the observed one."""
        values, rows = self.returns.to_numpy(), len(self.returns)
        rng, ratios = np.random.default_rng(self.seed), []
        for done in range(0, self.resamples, 100):
            size = min(100, self.resamples - done)
            drawn = draw_rows("stationary", rows, rows, cube_root_block(rows), size, rng)
            drawn += rows * np.arange(size)[:, None]
            shares = np.bincount(drawn.ravel(), minlength=size * rows).reshape(size, rows) / rows
            mean = shares @ values
            variance = (shares @ values**2 - mean**2) * rows / (rows - 1)
            ratios.append(mean / np.sqrt(np.where(variance > 1e-20, variance, np.inf)))
        return np.asarray(np.vstack(ratios) * self.periods_per_year**0.5 - self.sharpe.to_numpy())

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """Each strategy's Sharpe ratio with an interval, ``low`` to ``high``."""
        half = self._quantile(np.abs(self._errors)) if self.is_testable else np.nan
        table = {"sharpe": self.sharpe, "low": self.sharpe - half, "high": self.sharpe + half}
        return pd.DataFrame(table).rename_axis("strategy")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """For each pair, the Sharpe ratio of ``strategy`` less that of ``against``.

        ``low`` to ``high`` holds the true difference at the stated confidence, for one pair taken
        alone. ``joint_low`` to ``joint_high`` holds it for all pairs at once, and ``clear`` says
        that this wider interval excludes zero.
        """
        first, second = np.triu_indices(len(self.sharpe), 1)
        alone = joint = np.full(len(first), np.nan)
        if self.is_testable and len(first):
            errors = np.abs(self._errors[:, first] - self._errors[:, second])
            alone = np.maximum(self._quantile(errors), 1e-9)
            joint = alone * max(self._quantile((errors / alone).max(axis=1)), 1.0)
        return pairs_table(self.sharpe, alone, joint)

    def _quantile(self, errors: np.ndarray) -> np.ndarray:
        # A block bootstrap understates variance, and estimates it from few blocks. Both errors
        # are of the order of block length / m. This widening keeps false claims to the level.
        rows = len(self.returns)
        widening = np.sqrt(rows / (rows - 4 * cube_root_block(rows)))
        return np.asarray(np.quantile(errors, self.confidence, axis=0) * widening)

    @cached_property
    def confidence_set(self) -> pd.DataFrame:
        """Hansen, Lunde and Nason's model confidence set: ``p_value`` and ``included``.

        The loss is the negative return over the strategy's own volatility, so that it ranks by
        Sharpe ratio. A strategy that is included cannot be ruled out as the best.
        """
        p_values = np.full(self.returns.shape[1], np.nan)
        ranked = self.returns.columns.isin(self.ranked.index)
        if self.is_testable:
            spread = self.returns.std().to_numpy()[ranked]
            losses = -self.returns.to_numpy()[:, ranked] / np.where(spread > 1e-14, spread, np.inf)
            # Twins have a difference without variance, which the test cannot divide by.
            distinct, twin = np.unique(losses.round(9), axis=1, return_inverse=True)
            p_values[ranked] = self._set_p_values(distinct)[twin.ravel()]
        table = {"p_value": p_values, "included": ranked & ~(p_values < 1 - self.confidence)}
        return pd.DataFrame(table, self.returns.columns).rename_axis("strategy")

    def _set_p_values(self, losses: np.ndarray) -> np.ndarray:
        from arch.bootstrap import MCS

        if losses.shape[1] == 1:
            return np.ones(1)
        method = "R" if losses.shape[1] <= 50 else "max"  # "R" keeps every pair of every resample
        block = cube_root_block(len(losses))
        test = MCS(losses, 1 - self.confidence, self.resamples, block, method, seed=self.seed)
        test.compute()
        return np.asarray(test.pvalues.sort_index().to_numpy().ravel())

    def deflated_sharpe(self, trials: int | None = None) -> pd.Series:
        """Bailey and López de Prado's deflated Sharpe ratio of each strategy.

        That is the probability that its true Sharpe ratio is above the best that luck alone would
        give among ``trials`` attempts, by default the strategies here. Luck spreads as their
        Sharpe ratios do, but that says nothing of attempts made elsewhere: those spread at least as
        the estimates of a true ratio of zero would. A strategy that stayed in cash gets NaN.
        """
        rows, count = self.returns.shape
        trials = count if trials is None else trials
        validate.whole("trials", trials, count)
        if not self.is_testable:
            return pd.Series(np.nan, self.returns.columns, name="deflated_sharpe")
        ratios = self.sharpe / np.sqrt(self.periods_per_year)
        spread = ratios[self.ranked.index].std() if len(self.ranked) > 1 else rows**-0.5
        luck = max(_expected_best(trials) * spread, _expected_best(trials - count + 1) * rows**-0.5)
        scores = ((self.returns - self.returns.mean()) / self.returns.std(ddof=0)).fillna(0.0)
        skew, kurtosis = (scores**3).mean(), (scores**4).mean()
        variance = (1 - skew * ratios + (kurtosis - 1) / 4 * ratios**2).clip(1e-12) / (rows - 1)
        chances = ((ratios - luck) / np.sqrt(variance)).map(NormalDist().cdf)
        return chances.where(self.varied).rename("deflated_sharpe")


def _expected_best(trials: int) -> float:
    """The mean of the largest of this many standard normal draws."""
    if trials == 1:
        return 0.0
    quantile, gamma = NormalDist().inv_cdf, float(np.euler_gamma)
    return -(1 - gamma) * quantile(1 / trials) - gamma * quantile(1 / (trials * np.e))
