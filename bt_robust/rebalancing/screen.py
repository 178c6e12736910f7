"""Which stocks may be bought."""

from dataclasses import dataclass

import numpy as np

from bt_robust import validate
from bt_robust.ledger.tape import MEMORY, NEVER, Tape
from bt_robust.optimize.stale import LATELY, only_bounces
from bt_robust.options import check_choice
from bt_robust.reductions import all_of, highest
from bt_robust.serialization import Stored

REASONS = (
    "",
    "not listed yet",
    "too short a history",
    "no recent trade",
    "traded too rarely",
    "price too stale",
    "not for trading",
    "not in the universe",
    "excluded",
)
UNLISTED, YOUNG, IDLE, RARE, STALE, BARRED, OUTSIDE, EXCLUDED = range(1, len(REASONS))
SOLD_OUT = (REASONS[OUTSIDE], REASONS[EXCLUDED])
NEVER_BOUGHT = (REASONS[BARRED], REASONS[EXCLUDED])


@dataclass(frozen=True)
class Screen(Stored):
    """Which stocks may be bought.

    A suspended or stuck stock looks riskless, so an optimiser must not be offered one. A stock
    needs a full lookback of history, and must pass each test below. Only the bars on which its own
    exchange is open count. A holding that fails ``max_idle`` is frozen, and one that fails another
    test is sold.

    Args:
        max_idle: It must have traded within this many bars. The default, 0, means on the deciding
            bar.
        min_traded: It must have traded on this fraction of the lookback, 0.8 by default.
        min_moved: Its price must have moved on this fraction of the lookback, 0.3 by default. A
            strategy that estimates no risk, such as equal weight, ignores this.
        max_flat: Its price must have moved within this many bars, 20 by default. None turns the
            test off. A strategy that estimates no risk uses it only where there is no volume.
        allow_stale: Admit a price that stood still on most bars, or only bounced between a few
            ticks. A ``min_moved`` below its default admits these too, and so does a strategy that
            estimates no risk.

    Example:
        B's price moves on only two bars of the four.

        >>> import pandas as pd
        >>> from bt_robust import Screen, backtest
        >>> closes = {"A": [100, 102, 101, 103, 102], "B": [50, 51, 51, 52, 52]}
        >>> prices = pd.DataFrame(closes, pd.bdate_range("2024-01-08", periods=5))
        >>> result = backtest(prices, "min-variance", lookback=4, screen=Screen(min_moved=0.75))
        >>> result.ledger.rebalances[0].left_out
        {'B': 'price too stale'}
    """

    max_idle: int = 0
    min_traded: float = 0.8
    min_moved: float = 0.3
    max_flat: int | None = 20
    allow_stale: bool = False

    def __post_init__(self) -> None:
        validate.whole("max_idle", self.max_idle, 0)
        validate.number("min_traded", self.min_traded, 0, 1)
        validate.number("min_moved", self.min_moved, 0, 1)
        check_choice("allow_stale", self.allow_stale)
        if self.max_flat is not None:
            validate.whole("max_flat", self.max_flat)

    def can_trade(self, tape: Tape) -> np.ndarray:
        """Whose holdings may change."""
        can_trade = tape.last_trade >= tape.bar - self.max_idle
        sessions = None if all_of(can_trade) else tape.sessions(self.max_idle + MEMORY)
        if sessions is not None:
            recent = _sessions_after(sessions) <= self.max_idle
            can_trade |= (tape.window(len(sessions))[1] & recent).any(axis=0)
        return can_trade

    def verdicts(self, tape: Tape, lookback: int, risk_matters: bool) -> np.ndarray:
        """For each stock, its position in ``REASONS``: 0 if it may be bought.

        Where no risk is estimated, a flat price is a fault only as a sign of suspension: when
        there is no volume to go by, and it has lasted a full ``max_flat`` bars.
        """
        returns, traded = tape.moves(lookback), tape.window(lookback)[1]
        all_traded = all_of(traded)
        sessions = None if all_traded else tape.sessions(lookback)
        open_bars = lookback if sessions is None else _count(sessions)
        verdict = np.zeros(len(tape.tickers), dtype=int)
        if self.max_flat is not None and lookback >= self.max_flat:
            if sessions is None:
                recent = _moved(returns[-self.max_flat :])
            else:
                recent = _moved(returns) & (_sessions_after(sessions) < self.max_flat)
            if not all_of(moved := recent.any(axis=0)):
                flat = ~moved & (open_bars >= self.max_flat)
                verdict[flat if risk_matters else flat & np.isnan(tape.volume)] = STALE
        if risk_matters:
            moves = _count(_moved(returns))
            verdict[moves < self.min_moved * open_bars] = STALE
            if not self.allow_stale and self.min_moved >= Screen.min_moved and lookback >= LATELY:
                verdict[2 * moves < open_bars] = STALE
                # Even a bouncing price rests at times.
                verdict[only_bounces(returns.T) & (moves < open_bars)] = STALE
        if not all_traded:
            verdict[_count(traded) < self.min_traded * open_bars] = RARE
        if not (all_traded and lookback):
            verdict[~self.can_trade(tape)] = IDLE
        if highest(first_bar := tape.first_bar) > tape.bar - lookback:
            verdict[first_bar > tape.bar - lookback] = YOUNG
            verdict[first_bar == -NEVER] = UNLISTED
        return verdict


def _count(bars: np.ndarray) -> np.ndarray:
    return bars.sum(axis=0, dtype=np.int32)  # type: ignore[no-any-return]


def _moved(returns: np.ndarray) -> np.ndarray:
    return np.abs(returns) > 1e-12  # type: ignore[no-any-return]


def _sessions_after(sessions: np.ndarray) -> np.ndarray:
    return sessions.sum(axis=0) - sessions.cumsum(axis=0)  # type: ignore[no-any-return]
