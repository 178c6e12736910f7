"""Kills, races, failed writes, damage and format versions."""

import resource
import shutil
import signal
import sqlite3

import numpy as np
import pytest

from bt_robust import AccountError, PaperAccount, RunStoppedError, backtest
from bt_robust.paper.storage import database, schema
from tests.support import FIXTURES
from tests.support.accounts import assert_adds_up, publish
from tests.support.crashes import exit_code, killed_at, needs_fork, on_each_statement, started
from tests.support.paper import DAYS, MARKET, OPTIONS, assert_same, create, sql

EXPECTED = backtest(MARKET, **OPTIONS)


@pytest.fixture
def account(tmp_path):
    account = create(tmp_path, **OPTIONS)
    account.run(DAYS[90])
    return account


def catch_up(account):
    return account.run(DAYS[-1], prices=MARKET)


@pytest.mark.slow
@needs_fork
def test_runs_killed_at_50_seeded_points_lose_and_double_nothing(account, tmp_path, monkeypatch):
    saved, statements = account.path.read_bytes(), []
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_each_statement(statements.append))
        catch_up(account)
    commit, half_written = statements.index("COMMIT"), 0
    for point in [commit, commit + 1, *np.random.default_rng(0).choice(commit, 48, replace=False)]:
        victim = PaperAccount(tmp_path / f"killed-at-{point}")
        victim.path.write_bytes(saved)
        assert killed_at(point, lambda victim=victim: catch_up(victim))
        half_written += point <= commit and victim.path.read_bytes() != saved
        assert len(catch_up(victim).new.days) == (39 if point <= commit else 0)
        assert_same(victim.result(), EXPECTED)
    assert half_written > 10


@pytest.mark.slow
@needs_fork
def test_concurrent_runs_cannot_both_trade(account):
    def daily():
        for day in DAYS[91:]:
            account.run(day, prices=MARKET)

    assert [exit_code(process) for process in [started(daily), started(daily)]] == [0, 0]
    assert_same(account.result(), EXPECTED)


def test_a_run_gives_up_on_a_lock_that_is_never_released(account, monkeypatch):
    monkeypatch.setattr(database, "PATIENCE", 0.05)
    with (
        database.opened(account.path, write=True),
        pytest.raises(RunStoppedError, match="another run"),
    ):
        catch_up(account)


@needs_fork
@pytest.mark.parametrize("room", [0, 0.3, 1])
def test_a_failed_write_changes_nothing(account, room):
    before, size = account.result().ledger, int(room * account.path.stat().st_size)

    def on_a_full_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        with pytest.raises(AccountError, match="cannot be read or written"):
            catch_up(account)

    assert exit_code(started(on_a_full_disk)) == 0
    assert account.result().ledger == before
    catch_up(account)
    assert_same(account.result(), EXPECTED)


@pytest.mark.parametrize(
    ("harm", "names"),
    [
        (lambda path: sql(path, "PRAGMA user_version = 99"), "version 99, which is newer"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"date,close\n" * 99), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-6000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096), "damaged"),
        (lambda path: sql(path, "DROP TABLE fills"), "damaged"),
        (lambda path: sql(path, "DELETE FROM fills WHERE rowid = 2"), "do not add up"),
        (lambda path: sql(path, "UPDATE documents SET body = '{' WHERE name = 'state'"), "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_untouched(account, harm, names):
    harm(account.path)
    saved = account.path.read_bytes()
    for use in (account.status, lambda: catch_up(account), lambda: account.deposit(1)):
        with pytest.raises(AccountError, match=names):
            use()
    assert account.path.read_bytes() == saved


def test_the_version_1_fixture_opens_whole_and_carries_on(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v1.sqlite", tmp_path))
    assert sql(account.path, "PRAGMA user_version") == [(1,)]
    before = account.status()
    figures = [
        before[key] for key in ("final_value", "cash", "capital_gain", "fees", "net_deposits")
    ]
    assert figures == pytest.approx([104_466.04, 5_024.96, -434.08, 99.88, 5_000], abs=0.005)
    assert before["holdings"] == {"AAPL": 752, "IBM": 230, "MSFT": 1761}
    assert before["params"]["constraints"] == [{"type": "Bounds", "lower": 0, "upper": 0.6}]
    kinds = ("days", "fills", "actions", "rebalances", "events", "flows", "orders")
    assert [len(before[kind]) for kind in kinds] == [11, 3, 1, 2, 1, 1, 1]
    waiting = account.run("2005-04-29").new.fills[0]
    assert (str(waiting.date), waiting.ticker, waiting.shares) == ("2005-03-02", "IBM", 53)
    assert account.status()["fills"][: len(before["fills"])] == before["fills"]


@pytest.mark.slow
@needs_fork
@pytest.mark.parametrize("version", [1, 3])
def test_a_kill_at_any_point_of_a_migration_leaves_the_old_account_or_the_new(
    tmp_path, monkeypatch, version
):
    saved, statements = (FIXTURES / f"account-v{version}.sqlite").read_bytes(), []
    (account := PaperAccount(tmp_path / "account")).path.write_bytes(saved)
    before = account.status()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_each_statement(statements.append))
        account.deposit(1)
    expected, commit = account.status(), statements.index("COMMIT")
    last = statements.index(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")
    for point in [*range(last + 2), commit, commit + 1]:
        account.path.write_bytes(saved)
        assert killed_at(point, lambda: account.deposit(1))
        assert account.status() == (before if point <= commit else expected)
        assert sql(account.path, "PRAGMA user_version") == [(version if point <= commit else 5,)]


def test_what_version_1_lost_or_queued_of_a_source_s_corrections_is_booked_once(tmp_path):
    """It had put a late dividend on the next bar, queued another, and ignored a rescaling."""
    publish(tmp_path, "A", adj_close=[95.0] * 8)
    publish(tmp_path, "B", close=[20.0] * 8, dividends=[0, 0, 0, 1, 0.5, 0, 0, 0])
    account = PaperAccount(shutil.copy(FIXTURES / "account-v1-corrected.sqlite", tmp_path))
    assert account.status()["final_value"] == 47_500 + 50_000 + 2500
    assert account.run("2024-01-31").value == pytest.approx(50_000 + 50_000 + 3750)


def test_the_version_4_fixture_opens_whole_and_carries_on(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v4.sqlite", tmp_path))
    before = assert_adds_up(account)
    assert (before["holdings"], before["owed"]) == ({"AAPL": 40, "IBM": 10, "MSFT": 150}, 6000)
    assert [change["setting"] for change in before["changes"]] == ["tickers", "dividend_tax"]
    assert [(each["ticker"], each["cash"]) for each in before["corrections"]] == [("MSFT", 12)]
    assert before["fills"][-1]["date"] == "2005-03-03"  # after its last close
    account.run("2005-03-04")
    assert assert_adds_up(account)["fills"] == before["fills"]


def test_version_1_kept_the_engine_apart(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v1.sqlite", tmp_path))
    sql(account.path, """INSERT INTO documents VALUES ('engine', '"backtrader"')""")
    account.deposit(1)
    assert sql(account.path, "PRAGMA user_version") == [(len(schema.MIGRATIONS),)]
    settings = account.result().settings
    assert (settings.engine, settings.costs.volume_limit) == ("backtrader", True)


def test_the_version_2_fixture_opens_whole_and_carries_on(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v2.sqlite", tmp_path))
    before = account.status()
    assert before["holdings"] == {"IBM": 427.06, "MSFT": 2304.5}
    assert before["rebalances"][0]["limits"] == {"upper": {"*": 0.6}, "band": 0.01}
    assert (before["settings"]["lot_size"], before["settings"]["costs"]["impact"]) == (0.01, 0.5)
    assert account.run("2005-04-29").new.fills[0].date.isoformat() == "2005-03-02"
    assert account.status()["fills"][: len(before["fills"])] == before["fills"]


def test_a_migration_is_applied_with_a_run_and_never_by_halves(account, monkeypatch):
    saved = account.path.read_bytes()
    added = (
        "ALTER TABLE bars RENAME TO older",
        "ALTER TABLE older RENAME TO bars",
        "CREATE TABLE new (x)",
    )
    released = list(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (*added, "not SQL")])
    with pytest.raises(AccountError):
        catch_up(account)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, added])
    assert account.status()["end"] == str(DAYS[90].date())
    assert account.path.read_bytes() == saved
    catch_up(account)
    assert sql(account.path, "PRAGMA user_version") == [(len(released) + 1,)]
    assert_same(account.result(), EXPECTED)
