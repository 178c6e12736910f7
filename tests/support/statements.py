"""A manual account on flat prices, and statements for it."""

import shutil

import pandas as pd

from bt_robust import PaperAccount

DAYS = pd.bdate_range("2024-01-02", "2024-06-28", name="date")
CLOSES = {"KO": 60.0, "PG": 150.0, "BRK-B": 400.0}


def manual_account(folder, last="2024-04-30", actions=None, **options):
    """It starts on 1 February with 20,000 and 50 KO. ``actions`` are rows of an actions file."""
    pd.DataFrame(CLOSES, DAYS).to_csv(folder / "prices.csv")
    usual = {"lookback": 0, "start": "2024-02-01", "cash": 20_000, "holdings": {"KO": 50}}
    account = PaperAccount.create(
        folder / "a.db", folder / "prices.csv", "equal-weight", broker="manual", **usual | options
    )
    if actions:
        (folder / "actions.csv").write_text(f"date,ticker,action,value\n{actions}\n")
        account.set(actions=folder / "actions.csv")
    account.run(last)
    return account


def copy_of(account, folder):
    """A copy that reads the same prices."""
    return PaperAccount(shutil.copy(account.path, folder / "copy.db"))


def saved(folder, text, name="statement.csv"):
    (folder / name).write_text(text.lstrip("\n"), encoding="utf-8")
    return folder / name


def trades(report):
    return [
        (f"{f.date:%m-%d}", f.ticker, f.shares, f.price, round(f.fee, 4)) for f in report.booked
    ]
