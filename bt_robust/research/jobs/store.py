"""The store of finished runs."""

import hashlib
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import bt_robust
from bt_robust.errors import SettingError
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.research.jobs.job import Job
from bt_robust.serialization import encode, fields_of
from bt_robust.simulation import strategy_files
from bt_robust.storage import write_whole


@cache
def package_digest() -> str:
    """A digest of bt-robust's own code. Results of other code are other results."""
    files = sorted(Path(bt_robust.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class ResultStore:
    """A folder with a JSON file for each finished run, named by a digest of all that decides it.

    The digest covers this package's code, so no release ever reads another's files.
    """

    def __init__(self, folder: Path, markets: Sequence[Market]) -> None:
        self.folder, self.markets = folder, markets
        self._code = cache(strategy_files.code_digest)

    def path(self, job: Job) -> Path | None:
        """Where a job's ledger belongs, or None if a change to the job could go unnoticed."""
        spec = job.spec
        given = spec.definition
        kind = given.policy.__class__ if spec.is_plan else given
        code = "" if spec.is_built_in else self._code(kind)
        try:
            defaults = [given.params, vars(given.policy)] if spec.is_plan else []
            settings = encode([defaults, spec.arguments(), fields_of(job.settings)])
        except (SettingError, TypeError):
            return None
        if code is None:
            return None
        prices = self.markets[job.at].fingerprint
        parts = [package_digest(), prices, kind.__qualname__, code, settings]
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode() + (spec.source or b""))
        return self.folder / f"{digest.hexdigest()}.json"

    def read(self, job: Job) -> Ledger | None:
        """The stored ledger. A damaged file counts as none, so that its run is made again."""
        path = self.path(job)
        try:
            return None if path is None else Ledger.from_json(json.loads(path.read_bytes()))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, job: Job, ledger: Ledger) -> None:
        if (path := self.path(job)) is not None:
            write_whole(path, json.dumps(ledger.to_json()))
