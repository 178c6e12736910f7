"""Paper trading: an account in one file, run forward on each day's new prices."""

from bt_robust.paper.account import PaperAccount
from bt_robust.paper.brokers.manual import FillReport
from bt_robust.paper.daily.run import RunReport

__all__ = ["FillReport", "PaperAccount", "RunReport"]
