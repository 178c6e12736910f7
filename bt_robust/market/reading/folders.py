"""Paths, folders and zip files, opened as tables. What is not read is reported."""

import io
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePosixPath

from bt_robust import max_sizes
from bt_robust.errors import DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import PATTERNS, SUFFIXES
from bt_robust.market.reading.files import ZIP, open_file, refuse_large, unpacked
from bt_robust.market.reading.table import NoTableError, Table


def open_path(path: Path, options: ReadOptions, notes: list[Finding]) -> list[Table]:
    """The tables in a file, or in the price files of a folder."""
    if not path.exists():
        raise DataError(f"{path} does not exist; give a price file or a folder of them")
    if not path.is_dir():
        return _open(path, options, notes)
    actions = Path(options.actions).resolve() if options.actions else None
    members = {
        file.name + ("/" if file.is_dir() else ""): partial(_open, file, options, notes)
        for file in sorted(path.iterdir())
        if file.resolve() != actions and (file.is_dir() or file.is_file())
    }
    return _each(str(path), members, notes)


def _each(
    source: str, members: Mapping[str, Callable[[], list[Table]]], notes: list[Finding]
) -> list[Table]:
    hidden = (".", "~$", "__MACOSX")
    names = [n for n in members if not any(p.startswith(hidden) for p in PurePosixPath(n).parts)]
    if len(names) > max_sizes.MAX_TICKERS:
        raise LimitError(
            f"{source} has {len(names):,} files; the limit is {max_sizes.MAX_TICKERS:,}"
        )
    tables, strays = [], []
    for name in names:
        if not SUFFIXES.search(name) or PATTERNS["about"].search(name):
            why = "is a folder" if name.endswith("/") else "is not read, by its name or type"
            notes.append(Finding("skipped", "", "", f"{name} {why}"))
            continue
        try:
            tables += members[name]()
        except NoTableError as error:
            strays.append(str(error))
            notes.append(Finding("skipped", "", "", str(error).removeprefix(f"{source}/")))
    if not tables:
        why = f": {strays[0]}" if strays else " (CSV, TSV, gzip, zip, Parquet or xlsx)"
        raise NoTableError(f"{source} holds no price files{why}")
    return tables


def _open(path: Path, options: ReadOptions, notes: list[Finding]) -> list[Table]:
    source = str(path)
    try:
        refuse_large(source, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(max_sizes.MAX_FILE_BYTES + 1) if not path.is_file() else file.read()
        refuse_large(source, len(data))
        data = unpacked(data, source)
        if data.startswith(ZIP) and not source.lower().endswith((".xlsx", ".xlsm")):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if "[Content_Types].xml" not in archive.namelist():
                    return _open_archive(archive, source, options, notes)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{source} cannot be read: {error}") from None
    return open_file(data, source, options, notes)


def _open_archive(
    archive: zipfile.ZipFile, source: str, options: ReadOptions, notes: list[Finding]
) -> list[Table]:
    """Every price file in a zip, at any depth. Together they count as one file for the limit."""
    files = [member for member in archive.infolist() if not member.is_dir()]
    size = sum(member.file_size for member in files)
    refuse_large(source, size)

    def read(member: zipfile.ZipInfo) -> list[Table]:
        nonlocal size
        place = f"{source}/{member.filename}"
        if place.lower().endswith(".zip"):
            raise NoTableError(f"{place} is a zip file within another; unpack it")
        data = unpacked(archive.read(member), place)
        refuse_large(source, size := size + len(data) - member.file_size)
        return open_file(data, place, options, notes)

    return _each(source, {member.filename: partial(read, member) for member in files}, notes)
