"""Jobs as bytes, for workers that do not share this process's memory."""

import io
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress

from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.simulation import strategy_files


def packed(job: Job) -> bytes:
    """A job, with the code of any class that a worker could not import."""
    from bt_robust.trading.subclasses import ClassPickler

    try:
        ClassPickler(stream := io.BytesIO()).dump(job)
    except Exception as error:  # such as a lock among the globals that the class uses
        if hasattr(sys.modules["__main__"], "__file__"):  # a spawned worker runs the script again
            with suppress(Exception):
                return pickle.dumps(job)
        raise SettingError(
            f"{job.spec.label} cannot be sent to a worker ({error}); define it in a "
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
