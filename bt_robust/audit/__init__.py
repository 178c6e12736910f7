"""Checks on a finished run that share no code with the ledger. They read only its records."""

from bt_robust.audit.books import check_books, check_gains, check_sums
from bt_robust.audit.doubts import doubts, plan_doubts, unfilled

__all__ = ["check_books", "check_gains", "check_sums", "doubts", "plan_doubts", "unfilled"]
