"""A paper account, stepped through a week as cron would."""

import tempfile
from pathlib import Path

from bt_robust import PaperAccount

with tempfile.TemporaryDirectory() as folder:
    account = PaperAccount.create(Path(folder) / "account.db", "demo", "recommended", cash=100_000)
    for day in ("2013-01-29", "2013-01-30", "2013-01-31", "2013-02-01", "2013-02-04"):
        done = account.run(as_of=day)
        orders = {order.ticker: order.shares for order in done.orders}
        print(f"{done.date}: value {done.value:,.2f}, orders for the next open {orders}")
    print(account.result().fills)
