"""Opening, creating and locking the SQLite file."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from bt_robust.errors import AccountError, RunStoppedError
from bt_robust.paper.storage import schema

PATIENCE = 60.0
"""Seconds to wait for another run that shows no progress."""


@contextmanager
def created(path: Path) -> Iterator[sqlite3.Connection]:
    """A new file, which appears at ``path`` only once it is complete, and never over another."""
    taken = AccountError(f"{path} exists already, and init never overwrites; choose another name")
    if os.path.lexists(path):
        raise taken
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".creating-") as folder:
            draft = Path(folder) / "account"
            with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
                connection.execute("BEGIN")
                connection.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
                _migrate(connection, 0)
                yield connection
                connection.execute("COMMIT")
            _publish(draft, path)
    except (OSError, sqlite3.Error) as error:
        if isinstance(error, FileExistsError) and os.path.lexists(path):
            raise taken from None
        raise AccountError(f"{path} cannot be created: {error}") from error


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        path.touch(exist_ok=False)
        draft.replace(path)


@contextmanager
def opened(path: Path, write: bool = False, scan: bool = True) -> Iterator[sqlite3.Connection]:
    """The checked file, in a transaction that is rolled back unless it is committed.

    A writer keeps its lock across commits until it closes, so two runs never interleave. A reader
    of an older version gets a migrated copy in memory. ``scan`` checks every page for damage.
    """
    if not path.is_file():
        raise AccountError(f"there is no account at {path}; create one with: bt-robust paper init")
    try:
        address = uri_of(path.resolve())
        with closing(
            sqlite3.connect(address, timeout=PATIENCE, isolation_level=None, uri=True)
        ) as file:
            _begin(file, path, write)
            version = _checked_version(file, path, scan)
            if write:
                file.execute("PRAGMA locking_mode = EXCLUSIVE")
            if write or version == len(schema.MIGRATIONS):
                _migrate(file, version)
                yield file
                return
            with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
                file.backup(copy)
                _migrate(copy, version)
                yield copy
    except sqlite3.Error as error:
        raise _explained(error, path) from error


def uri_of(path: PurePath) -> str:
    """SQLite's address of an existing file. It takes no host, so a share's goes into the path."""
    return f"file:///{quote(os.fsencode(path.as_posix().removeprefix('/')), '/:')}?mode=rw"


def _begin(file: sqlite3.Connection, path: Path, write: bool) -> None:
    """Take the lock. Wait for another run for as long as that one shows progress."""
    while True:
        before = path.stat().st_mtime_ns
        try:
            file.execute("PRAGMA trusted_schema = OFF")
            file.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            file.execute("PRAGMA user_version")  # a reader locks at its first read
            return
        except sqlite3.OperationalError as error:
            if not _is_busy(error) or path.stat().st_mtime_ns == before:
                raise
            file.rollback()


def show_progress(path: Path) -> None:
    """Tell any run that waits for this file that ours is still at work."""
    with suppress(OSError):
        os.utime(path)


def damaged(path: Path, why: object) -> AccountError:
    return AccountError(f"{path} is damaged ({why}), and was left as it is; restore a backup")


def _checked_version(connection: sqlite3.Connection, path: Path, scan: bool) -> int:
    if connection.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        raise AccountError(f"{path} is damaged, or is no bt-robust account; it was left as it is")
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(schema.MIGRATIONS):
        raise AccountError(
            f"{path} has format version {version}, which is newer than this bt-robust reads "
            f"({len(schema.MIGRATIONS)}); upgrade bt-robust"
        )
    verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0] if scan else "ok"
    if version < 1 or verdict != "ok":
        raise damaged(path, "it has no format version" if verdict == "ok" else verdict)
    return version


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    for done, statements in enumerate(schema.MIGRATIONS[version:], start=version + 1):
        for statement in statements:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {done}")


def _is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def _explained(error: sqlite3.Error, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorname", "")
    if _is_busy(error):
        return RunStoppedError(f"another run has held {path} for {PATIENCE:g} seconds; try later")
    if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
        return damaged(path, error)
    return AccountError(
        f"{path} cannot be read or written ({error}); it stays as it was last saved, so mend the "
        "cause and run again"
    )
