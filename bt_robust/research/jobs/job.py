"""One run among many."""

from collections.abc import Sequence
from dataclasses import dataclass

from bt_robust.errors import BtRobustError
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.simulation import strategy_files
from bt_robust.simulation.backtests import run_ledger
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

Outcome = Ledger | str
"""A run's ledger, or why it failed."""


@dataclass(frozen=True)
class Job:
    """A strategy and its settings, over a period that is already settled, on the market ``at``."""

    spec: StrategySpec
    settings: Settings
    at: int = 0

    def attempt(self, markets: Sequence[Market]) -> Outcome:
        try:
            return run_ledger(markets[self.at], self.spec, self.settings)
        except BtRobustError as error:
            return str(error)
        except (Exception, SystemExit) as error:  # a user's strategy may raise anything
            return strategy_files.describe(error)
