"""Finding an account's files again after their folder was moved or copied."""

import os
from pathlib import Path
from typing import Any

HOME = "home"
"""The key of a stored setup that has the folder the account was last in."""


def home_of(account: Path) -> str:
    return str(account.resolve().parent)


def relocated(setup: dict[str, Any], account: Path) -> dict[str, Any]:
    """A stored setup, with its paths updated for the ``account``'s current folder."""
    was, now = setup.pop(HOME, None), home_of(account)
    if was == now:
        return setup

    def found(path: str) -> str:
        return _found(Path(path), was, Path(now)) if os.path.isabs(path) else path

    setup["prices"] = found(setup["prices"])
    if setup["reading"].get("actions"):
        setup["reading"]["actions"] = found(setup["reading"]["actions"])
    file, colon, name = setup["strategy"]["strategy"].rpartition(":")
    setup["strategy"]["strategy"] = found(file) + colon + name
    for part in (*setup["strategy"]["params"].values(), *setup["settings"].values()):
        if isinstance(part, dict) and "$type" in part and part.get("source"):
            part["source"] = found(part["source"])
    return setup


def _found(path: Path, was: str | None, now: Path) -> str:
    """A path inside the account's folder moves with it. Another moves only if it is missing."""
    if was is None:  # an older account, which does not know where it was
        places = [path, *(now.joinpath(*path.parts[at:]) for at in range(1, len(path.parts)))]
    else:
        real = path.parent.resolve() / path.name
        try:
            beside = Path(os.path.normpath(now / os.path.relpath(real, was)))
        except ValueError:  # on Windows, it is on another drive
            return str(path)
        places = [beside, path] if real.is_relative_to(was) else [path, beside]
    return str(next((place for place in places if place.exists()), path))
