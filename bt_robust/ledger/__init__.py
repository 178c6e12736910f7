"""The account and its rules: fills, costs, corporate actions, cash, gains and records."""

from bt_robust.ledger.corporate_actions import Delisting

__all__ = ["Delisting"]
