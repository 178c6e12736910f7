"""Jobs as bytes, for workers that do not share this process's memory."""

import io
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cloudpickle

from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.simulation import strategy_files
from bt_robust.trading.internals import declarations_of


class _Pickler(cloudpickle.Pickler):
    """Sends a notebook's Backtrader class as its declarations, for its metaclass to build again.

    cloudpickle alone would send ``params`` and ``lines`` by the names under which the metaclass
    filed them in Backtrader's modules, where a worker has none, or those of another class.
    """

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, type) or _is_importable(value):
            return super().reducer_override(value)
        if (found := declarations_of(value)) is None:
            return super().reducer_override(value)
        declared, members = found
        # Methods follow the class, since they may refer to it.
        return type(value), (value.__name__, value.__bases__, declared), members, None, None, _fill


def _is_importable(kind: type) -> bool:
    name = kind.__module__
    if name == "__main__" or name.startswith(strategy_files.MODULE_PREFIX):
        return False
    return getattr(sys.modules.get(name), kind.__qualname__, None) is kind


def _fill(kind: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def packed(job: Job) -> bytes:
    """A job, with the code of any class that a worker could not import."""
    try:
        _Pickler(stream := io.BytesIO()).dump(job)
    except Exception as error:  # such as a lock among the globals that the class uses
        if hasattr(sys.modules["__main__"], "__file__"):  # a spawned worker runs the script again
            with suppress(Exception):
                return pickle.dumps(job)
        raise SettingError(
            f"{job.spec.kind.__name__} cannot be sent to a worker ({error}); define it in a "
            "file of its own, or use workers=1"
        ) from None
    return stream.getvalue()


def attempt_packed(parcel: bytes, markets: Sequence[Market]) -> Outcome:
    """Run a :func:`packed` job."""
    try:
        job: Job = pickle.loads(parcel)
    except Exception as error:
        return f"the worker cannot load the strategy: {strategy_files.describe(error)}"
    return job.attempt(markets)
