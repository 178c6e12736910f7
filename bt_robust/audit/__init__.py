"""Checks on a finished run that share no code with the ledger. They read only its records."""

from bt_robust.audit.books import check_books as check_books
from bt_robust.audit.books import check_gains as check_gains
from bt_robust.audit.books import check_sums as check_sums
from bt_robust.audit.margin import check_margin as check_margin
from bt_robust.audit.margin import check_nights as check_nights
from bt_robust.audit.shortfalls import adjustments as adjustments
from bt_robust.audit.shortfalls import unfilled as unfilled
from bt_robust.audit.shortfalls import warnings_before_fills as warnings_before_fills
from bt_robust.audit.shortfalls import warnings_of as warnings_of
