"""Windows's streams, paths and scheduler, by simulation, and the times of scheduled runs."""

import datetime as dt
import io
import sqlite3
import sys
import time
from pathlib import Path, PureWindowsPath

import pytest
import typer

from bt_robust import PaperAccount, cli
from bt_robust.cli import schedule
from bt_robust.paper.storage import database, paths
from bt_robust.research.jobs import local


def printed(monkeypatch, encoding, *words):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    with monkeypatch.context() as patch:
        for name, value in zip(("stdout", "stderr"), streams, strict=True):
            patch.setattr(sys, name, value)
        patch.setattr(sys, "argv", ["bt-robust", *words])
        with pytest.raises(SystemExit) as ended:
            cli.main()
    return ended.value.code, "".join(s.buffer.getvalue().decode(encoding) for s in streams)


@pytest.mark.parametrize(
    ("encoding", "every"), [("cp1252", False), pytest.param("ascii", True, marks=pytest.mark.slow)]
)
def test_help_survives_the_stream(monkeypatch, encoding, every):
    commands = typer.main.get_command(cli.app).commands
    names = [*commands, *(f"paper {name}" for name in commands["paper"].commands)]
    for name in names if every else ["backtest"]:
        status, text = printed(monkeypatch, encoding, *name.split(), "--help")
        assert (status, "Usage" in text, "\\u" in text) == (0, True, False), name


def test_tables_and_errors_survive_an_ascii_stream(monkeypatch):
    words = "backtest", "demo", "--strategy=equal-weight", "--start=2013-01-02"
    status, text = printed(monkeypatch, "ascii", *words)
    assert (status, "Sharpe" in text, "\\u" in text) == (0, True, False)
    status, text = printed(monkeypatch, "ascii", "backtest", "γ≤株.csv")
    assert (status, "gamma<=\\u682a.csv" in text) == (2, True)


def test_an_account_on_a_network_share_has_an_address_without_a_host(tmp_path):
    assert (
        database.uri_of(PureWindowsPath(r"\\nas\me\a b.db")) == "file:////nas/me/a%20b.db?mode=rw"
    )
    assert database.uri_of(PureWindowsPath(r"C:\me\a.db")) == "file:///C:/me/a.db?mode=rw"
    (path := tmp_path / "50% #1?.db").touch()
    sqlite3.connect(database.uri_of(Path(f"/{path}")), uri=True).close()


def test_a_moved_account_finds_prices_on_another_drive(tmp_path, monkeypatch):
    (prices := tmp_path / "p.csv").write_text("date,A\n2024-01-02,10\n2024-01-03,11\n")
    PaperAccount.create(tmp_path / "old/a.db", prices, "equal-weight", lookback=0)
    (tmp_path / "old").rename(tmp_path / "new")

    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(paths.os.path, "relpath", across_drives)
        assert PaperAccount(tmp_path / "new/a.db").run("2024-01-03").date.day == 3


def test_a_pool_has_at_most_61_workers(monkeypatch):
    def pool(workers, *_):
        raise OverflowError(workers)

    monkeypatch.setattr(local, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(OverflowError, match="61"):
        next(local.run_locally([], dict.fromkeys(range(200)), 128))


def test_the_task_scheduler_line(monkeypatch):
    program, evening = [r"C:\env\bt-robust.exe"], dt.datetime(2024, 1, 1, 18, 30)
    assert schedule.task_line(program, PureWindowsPath(r"D:\My funds\a.db"), evening) == (
        'schtasks /Create /TN "bt-robust a.db 1830" /SC WEEKLY /D MON,TUE,WED,THU,FRI /ST 18:30 '
        r"""/TR "cmd /c pushd 'D:\My funds' && 'C:\env\bt-robust.exe' paper run 'a.db' """
        """>> 'a.db.log' 2>&1\""""
    )
    line = schedule.task_line(program, PureWindowsPath(r"C:\O'Neil\a.db"), evening)
    assert line.startswith("In Task Scheduler's window")
    assert '"C:\\O\'Neil"' in line
    monkeypatch.setattr(sys, "platform", "win32")
    assert schedule.instructions(Path("a.db"), alpaca=False)[-1].startswith("schtasks /Create")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set")
@pytest.mark.parametrize(
    ("zone", "times"),
    [
        ("EST5EDT,M3.2.0,M11.1.0", ["45 9 * * 1-5", "30 18 * * 1-5"]),
        ("CET-1CEST,M3.5.0,M10.5.0/3", ["45 15 * * 1-5", "30 0 * * 2-6"]),
        ("JST-9", ["45 23 * * 1-5", "30 8 * * 2-6"]),
    ],
)
def test_alpaca_gets_a_run_after_new_york_s_open_and_close(monkeypatch, zone, times):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        lines = schedule.instructions(Path("a.db"), alpaca=True)
    time.tzset()
    assert [line.partition(" . $HOME/.alpaca && ")[0] for line in lines[-2:]] == times
