"""The bound on the loss until the next rebalance, calibrated on its own past misses.

The method is adaptive conformal inference (Gibbs and Candès 2021) on the logarithm of a multiple
of the volatility. docs/loss-limit.md says how the constants were chosen.
"""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.frozen import copy_with
from bt_robust.ledger.state import Calibration
from bt_robust.ledger.tape import MEMORY, USUAL, Tape
from bt_robust.rebalancing.schedule import Schedule
from bt_robust.rebalancing.snapshot import pace
from bt_robust.reductions import lowest

FIRST_MULTIPLE = 1.9
"""At a confidence of 0.95. Other levels start in proportion to their normal quantile."""
STEP = 0.2
"""After each period, the multiple's logarithm moves by this × (miss − the rate allowed)."""
HALF_LIFE_DAYS, LEAST_HALF_LIFE = 15.0, 3.0
"""The half-life of a return's weight is half a period, but at least these days and bars."""
CALMEST = 0.5
"""The recent volatility is taken as at least this fraction of the lookback's volatility."""
_MONTHLY = Schedule("monthly")


def check_fraction(name: str, value: float, least: float = 0) -> None:
    """Require a number strictly between ``least`` and 1."""
    if isinstance(value, int | float) and 1 < value < 100:
        raise SettingError(f"{name} is a fraction: for {value:g}%, write {value / 100:g}")
    validate.number(name, value, least, 1, strict=True)


def _at_stake(weights: np.ndarray) -> float:
    """The most that these weights can lose. A short position's loss has no end."""
    return float(weights.sum()) if lowest(weights) >= 0 else math.inf


@lru_cache(64)
def _kernels(length: int, half_life: float) -> np.ndarray:
    """Two rows of weights on squared returns, for the recent variance and for its floor."""
    recency = 0.5 ** (np.arange(length - 1, -1, -1) / half_life)
    return np.array([recency / (recency.sum() or 1), np.full(length, CALMEST**2 / (length or 1))])


class Risk:
    """The volatility of weights until the next rebalance, ``period`` bars on or by ``schedule``.

    It is estimated on the ``lookback``, or on more bars if that is short and nothing was ``solved``
    on it. Recent returns count most. With fewer than two, the risk is all that is invested.
    """

    def __init__(
        self, tape: Tape, lookback: int, solved: bool, schedule: Schedule, period: float
    ) -> None:
        length = lookback if solved or lookback >= USUAL else min(MEMORY, tape.bar)
        bars_a_day = pace(tape.days()[-length - 1 :])
        self.returns, self.widening = tape.window(length)[0], 1.0
        self.period = period or schedule.holding_period(bars_a_day)
        self.months = self.period / _MONTHLY.holding_period(bars_a_day)
        half_life = max(self.period / 2, HALF_LIFE_DAYS * bars_a_day, LEAST_HALF_LIFE)
        self._kernels = _kernels(length, half_life)

    def widen(self, weights: np.ndarray, worst_variance: float) -> None:
        """Scale every variance by what a set's worst case adds to that of these weights."""
        if worst_variance > 0:
            (moves,) = self._returns_of(weights[None])
            if (squares := moves.dot(moves)) > 0:
                self.widening = worst_variance / (squares / len(moves))

    def of(self, weights: np.ndarray) -> float:
        """Over the period."""
        return self.of_each(weights[None], [self.period])[0]

    def of_each(self, rows: np.ndarray, bars: list[float]) -> list[float]:
        """For each row of weights, over its number of ``bars``."""
        if len(self.returns) < 2:
            return np.abs(rows).sum(axis=1).tolist()  # type: ignore[no-any-return]
        variances = map(max, np.square(self._returns_of(rows)).dot(self._kernels.T).tolist())
        return [math.sqrt(self.widening * v * n) for v, n in zip(variances, bars, strict=True)]

    def matrices(self, cols: np.ndarray) -> list[np.ndarray]:
        """Matrices M such that :meth:`of` is the largest ‖Mx‖, for weights x of these stocks."""
        if len(returns := self.returns[:, cols]) < 2:
            return []
        scales = np.sqrt(self.widening * self.period * self._kernels)
        return [np.linalg.qr(scale[:, None] * returns).R for scale in scales]

    def _returns_of(self, rows: np.ndarray) -> np.ndarray:
        """The return of each row of weights on each bar."""
        returns = self.returns
        if np.count_nonzero(rows) < rows.size:
            held = np.logical_or.reduce(rows).nonzero()[0]
            returns, rows = returns.take(held, axis=1), rows.take(held, axis=1)
        return rows.dot(returns.T)  # type: ignore[no-any-return]


class LossBound:
    """States bounds that hold at ``confidence`` in the long run, and keeps them within ``limit``.

    ``state`` is all that it remembers.
    """

    def __init__(self, confidence: float, limit: float | None) -> None:
        check_fraction("loss_confidence", confidence, 0.5)
        if limit is not None:
            check_fraction("max_loss", limit)
        self.confidence, self.limit = float(confidence), limit and float(limit)
        quantile = NormalDist().inv_cdf
        self.state = self.first = Calibration(
            FIRST_MULTIPLE * quantile(confidence) / quantile(0.95)
        )

    def update(self, **changes: Any) -> None:
        """Change some fields of the ``state``."""
        self.state = copy_with(self.state, **changes)

    def end_period(self, value: float, deposited: float) -> float | None:
        """Learn from the period that ends at this ``value``. Gives its loss, if there was one."""
        state = self.state
        if state.value <= 0:
            return None
        loss = 1 - (value - (deposited - state.deposited)) / state.value
        if state.bound > 0:  # a period in cash says nothing of the multiple
            step = STEP * ((loss > state.bound) - (1 - self.confidence))
            self.update(multiple=state.multiple * math.exp(step))
        return loss

    def note_period(self, bars: int, usual: float, due: bool) -> None:
        """Follow the length of periods, once a strategy has left its schedule's ``usual`` ones."""
        if bars and (self.state.bars or not due or bars > 1.5 * usual + 3):
            self.update(bars=((self.state.bars or usual) + bars) / 2)

    def of(self, risk: Risk, weights: np.ndarray) -> float:
        """The bound on these weights. It is at most what is at stake, and the whole account."""
        return self._bound(risk.of(weights), weights, float(weights.sum()))

    def _bound(self, volatility: float, weights: np.ndarray, net: float) -> float:
        """No less than the ``net`` weight is at stake, so a bound below that stands."""
        bound = min(self.state.multiple * volatility, 1.0)
        return bound if bound <= net else min(bound, _at_stake(weights))

    def exceeds(self, risk: Risk, weights: np.ndarray) -> bool:
        """Whether these weights need more cash beside them."""
        return self.limit is not None and self.of(risk, weights) > self.limit * (1 + 1e-9)

    def share(self, risk: Risk, free: np.ndarray, fixed: np.ndarray) -> float:
        """The largest share of the ``free`` weights that meets the limit beside the ``fixed``."""
        if self.limit is None or not self.exceeds(risk, free + fixed):
            return 1.0
        if not fixed.any():
            return self.limit / min(self.state.multiple * risk.of(free), _at_stake(free))
        low, high = 0.0, 1.0
        if min(free.min(), fixed.min()) < 0:  # the free weights may hedge the fixed ones
            low = min(np.linspace(0, 1, 41), key=lambda share: risk.of(share * free + fixed))
        for _ in range(30):
            middle = (low + high) / 2
            over = self.of(risk, middle * free + fixed) > self.limit
            low, high = (low, middle) if over else (middle, high)
        return float(low)

    def fit(
        self, risk: Risk, weights: np.ndarray, held: np.ndarray, frozen: np.ndarray, band: float
    ) -> tuple[np.ndarray, float]:
        """Scale ``weights`` down to the limit. Gives them, and the share of them that is left.

        A change from the ``held`` weights below the ``band`` is left out where the limit allows.
        """
        fixed, wanted = np.where(frozen, weights, 0.0), np.abs(weights).sum()
        signed = weights.min() < 0 or wanted > 1 + 1e-6
        share = self.share(risk, weights - fixed, fixed)
        weights = share * (weights - fixed) + fixed
        if band and (share < 1 or self.state.reserve):
            small = (np.abs(weights - held) < band) & (weights != 0)
            growing, most = np.abs(weights) > np.abs(held), wanted if signed else 1
            tries = (np.where(each, held, weights) for each in (small, small & growing))
            fitting = (w for w in tries if np.abs(w).sum() <= most and not self.exceeds(risk, w))
            weights = next(fitting, weights)
        reserve = max(float(wanted - np.abs(weights).sum()), 0.0) if share < 1 else 0.0
        self.update(reserve=reserve / wanted if signed else reserve)
        return weights, share

    def stated(
        self, risk: Risk, targets: np.ndarray, before: np.ndarray, lots: np.ndarray
    ) -> float:
        """The bound on moving from the weights ``before`` to ``targets``, by way of whole ``lots``.

        The old holdings are at risk until the orders fill, so it is at least theirs for one bar.
        Only lots far from the targets, or holdings that cannot be sold, take it beyond the limit.
        """
        rows = np.array([targets, lots, before])
        volatilities = risk.of_each(rows, [risk.period, risk.period, 1])
        bound, real, leaving = map(self._bound, volatilities, rows, rows.sum(axis=1).tolist())
        if real > 1.1 * max(bound, self.limit or 0) or self.exceeds(risk, targets):
            return max(bound, real)
        return min(max(bound, real, leaving), self.limit or 1.0)
