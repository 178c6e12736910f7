"""How much of a difference in mean Sharpe ratio over several markets may be luck."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bt_robust.research.evidence import Evidence, Ranking, pairs_table
from bt_robust.uncertainty.schemes import cube_root_block

NORMALS = 20_000
"""The draws from which the joint interval's quantile is read."""
MARGIN = 1.06
"""Without this widening, simulated false claims came to the level, and at times just above it."""


@dataclass(frozen=True, eq=False, repr=False)
class PooledEvidence(Ranking):
    """Tests on each strategy's mean Sharpe ratio over the ``markets``, which count alike.

    A mean's error is, to first order, a sum of one term for each bar of each market. The terms are
    added up on one calendar before their variance is taken. So markets or draws that share dates
    count only as far as they differ there, also where one has daily bars and another monthly ones.

    The variance is never put below that of independent terms. Intervals use Student's t with
    Satterthwaite's degrees of freedom.
    """

    markets: Sequence[Evidence]
    confidence: float = 0.95

    @property
    def is_testable(self) -> bool:
        return all(market.is_testable for market in self.markets)

    @property
    def is_idle(self) -> bool:
        return all(market.is_idle for market in self.markets)

    @cached_property
    def sharpe(self) -> pd.Series:
        """Each strategy's mean Sharpe ratio. A market in which it stayed in cash counts as 0."""
        return pd.DataFrame([market.sharpe for market in self.markets]).mean().rename("sharpe")

    @cached_property
    def varied(self) -> pd.Series:
        """Whether it traded wherever any did. Its zeros would flatter one that sat out a fall."""
        traded = pd.DataFrame([market.varied for market in self.markets])
        return traded[traded.any(axis=1)].all() & traded.any()

    @cached_property
    def differences(self) -> pd.DataFrame:
        """As :attr:`Evidence.differences`, with the markets ``won`` and ``lost``."""
        first, second = np.triu_indices(len(self.sharpe), 1)
        alone = joint = np.full(len(first), np.nan)
        if self.is_testable and len(first):
            unit = np.eye(len(self.sharpe))
            alone, joint = self._half_widths(unit[:, first] - unit[:, second])
        ratios = np.array([market.sharpe for market in self.markets])
        leads = ratios[:, first] - ratios[:, second]
        counts = {"won": (leads > 0).sum(axis=0), "lost": (leads < 0).sum(axis=0)}
        return pairs_table(self.sharpe, alone, joint).assign(**counts)

    def _half_widths(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each pair's interval alone and of the joint one. ``pairs`` has a column for each."""
        from scipy.special import ndtr, stdtrit

        smooth, apart, overlap = self._on_one_calendar()
        series = smooth @ pairs
        variance = (series**2).sum(axis=0)
        # Satterthwaite's degrees of freedom, which fall where a few stretches carry the variance.
        freedom = 3 * variance**2 / np.maximum((series**4).sum(axis=0) * overlap, 1e-300) - 1
        freedom = np.maximum(freedom, 1)
        # No credit is given for errors that seem to cancel between bars or between markets.
        error = np.sqrt(np.maximum(variance, (pairs * (apart @ pairs)).sum(axis=0).clip(0)))
        root = np.linalg.qr(smooth, mode="r") @ pairs / np.sqrt(np.maximum(variance, 1e-18))
        scores = np.random.default_rng(0).standard_normal((NORMALS, len(root))) @ root
        level = (1 + self.confidence) / 2
        largest = np.quantile(np.abs(scores).max(axis=1), self.confidence)
        alone, joint = (
            MARGIN * stdtrit(freedom, p) * error for p in (level, max(ndtr(largest), level))
        )
        return np.maximum(alone, 1e-9), np.maximum(joint, 1e-9)

    def _on_one_calendar(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The error terms, days by strategies, each spread over the days around its bar.

        The spreading is by a triangle, so their products sum to the covariance under Parzen's
        kernel. Also gives the covariance if all terms were independent, and the kernel's ∫k².
        """
        days = [m.returns.index.to_numpy("datetime64[D]").astype(int) for m in self.markets]
        gaps = [(each[-1] - each[0]) / (len(each) - 1) for each in days]
        blocks = [cube_root_block(len(each)) * gap for each, gap in zip(days, gaps, strict=True)]
        reach = int(max(3 * max(gaps), 1.5 * np.median(blocks), 1))
        triangle = reach - np.abs(np.arange(1 - reach, reach))
        triangle = triangle / np.linalg.norm(triangle)
        middles = [each - int(gap / 2) for each, gap in zip(days, gaps, strict=True)]
        start, end = min(each[0] for each in middles), max(each[-1] for each in middles)
        total = np.zeros((end - start + 1, len(self.sharpe)))
        apart = np.zeros((len(self.sharpe),) * 2)
        for market, middle in zip(self.markets, middles, strict=True):
            terms = _influence(market) / len(self.markets)
            apart += terms.T @ terms
            # A market's terms sum to zero, which hides this share of their variance.
            hidden = (np.convolve(np.bincount(middle - middle[0]), triangle) ** 2).sum()
            np.add.at(total, middle - start, terms / max(1 - hidden / len(middle) ** 2, 0.1) ** 0.5)
        smooth = np.array([np.convolve(column, triangle) for column in total.T]).T
        return smooth, apart, float((np.convolve(triangle, triangle) ** 2).sum())


def _influence(market: Evidence) -> np.ndarray:
    """What each bar adds to the error of each strategy's yearly Sharpe ratio."""
    values = market.returns.to_numpy()
    spread = np.where(market.varied, values.std(axis=0), np.inf)
    scores, ratios = (values - values.mean(axis=0)) / spread, values.mean(axis=0) / spread
    terms = scores - ratios / 2 * (scores**2 - 1)
    return np.asarray(terms * np.sqrt(market.periods_per_year) / (len(values) - 1))
