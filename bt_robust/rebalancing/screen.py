"""Which stocks may be bought."""

from dataclasses import dataclass

import numpy as np

from bt_robust import validate
from bt_robust.ledger.tape import MEMORY, NEVER, Tape

REASONS = (
    "",
    "not listed yet",
    "too short a history",
    "no recent trade",
    "traded too rarely",
    "price too stale",
    "not for trading",
    "not in the universe",
)
UNLISTED, YOUNG, IDLE, RARE, STALE, BARRED, OUTSIDE = range(1, len(REASONS))


@dataclass(frozen=True)
class Screen:
    """A suspended or stuck stock looks riskless, so an optimiser must not be offered one.

    Besides a full lookback of history, a stock must have traded within the last ``max_idle`` bars
    (0: on the deciding bar), and on a share ``min_traded`` of the lookback. Its price must have
    moved on a share ``min_moved`` of the lookback, and within the last ``max_flat`` bars. Only
    the bars on which the stock's own exchange is open count.
    """

    max_idle: int = 0
    min_traded: float = 0.8
    min_moved: float = 0.3
    max_flat: int | None = 20

    def __post_init__(self) -> None:
        validate.whole("max_idle", self.max_idle, 0)
        validate.number("min_traded", self.min_traded, 0, 1)
        validate.number("min_moved", self.min_moved, 0, 1)
        if self.max_flat is not None:
            validate.whole("max_flat", self.max_flat)

    def can_trade(self, tape: Tape) -> np.ndarray:
        """Whose holdings may change."""
        can_trade = tape.last_trade >= tape.bar - self.max_idle
        if not can_trade.all() and (sessions := tape.sessions(self.max_idle + MEMORY)) is not None:
            recent = _sessions_after(sessions) <= self.max_idle
            can_trade |= (tape.window(len(sessions))[1] & recent).any(axis=0)
        return can_trade

    def verdicts(self, tape: Tape, lookback: int, risk_matters: bool) -> np.ndarray:
        """For each stock, its position in ``REASONS``: 0 if it may be bought.

        Where no risk is estimated, a flat price is a fault only as a sign of suspension: when
        there is no volume to go by, and it has lasted a full ``max_flat`` bars.
        """
        returns, traded = tape.window(lookback)
        moved = np.abs(returns) > 1e-12
        sessions = None if traded.all() else tape.sessions(lookback)
        open_bars = lookback if sessions is None else sessions.sum(axis=0)
        verdict = np.zeros(len(tape.tickers), dtype=int)
        if self.max_flat is not None and lookback >= self.max_flat:
            recent = moved[-self.max_flat :]
            if sessions is not None:
                recent = moved & (_sessions_after(sessions) < self.max_flat)
            flat = ~recent.any(axis=0) & (open_bars >= self.max_flat)
            verdict[flat if risk_matters else flat & np.isnan(tape.volume)] = STALE
        if risk_matters:
            verdict[moved.sum(axis=0) < self.min_moved * open_bars] = STALE
        verdict[traded.sum(axis=0) < self.min_traded * open_bars] = RARE
        verdict[~self.can_trade(tape)] = IDLE
        verdict[tape.first_bar > tape.bar - lookback] = YOUNG
        verdict[tape.last_row == NEVER] = UNLISTED
        return verdict


def _sessions_after(sessions: np.ndarray) -> np.ndarray:
    return sessions.sum(axis=0) - sessions.cumsum(axis=0)  # type: ignore[no-any-return]
