"""Jobs on a Dask cluster."""

import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.research.jobs.shipping import attempt_packed, packed
from bt_robust.research.jobs.store import package_digest

try:
    import distributed
except ImportError:
    raise SettingError('a scheduler needs Dask: pip install "bt-robust[dask]"') from None

PATIENCE = 20
"""Seconds to wait for the scheduler, and for its first worker."""


class Prices(distributed.WorkerPlugin):
    """The scheduler hands this to each worker once, and also to one that joins or restarts."""

    def __init__(self, markets: Sequence[Market]) -> None:
        self.markets = markets


def run_on_cluster(
    markets: Sequence[Market], jobs: dict[int, Job], address: str
) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they finish. Dask runs a lost worker's jobs again."""
    try:
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(f"no Dask scheduler answers at {address}: {error}") from None
    name = f"bt-robust-{uuid.uuid4().hex}"
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise SettingError(f"the Dask scheduler at {address} has no workers") from None
        try:
            client.register_plugin(Prices(markets), name=name)
        except ImportError as error:
            raise SettingError(f"the workers at {address} need bt-robust too: {error}") from None
        try:
            numbers = {
                client.submit(_attempt, packed(job), name, package_digest(), key=f"{name}-{n}"): n
                for n, job in jobs.items()
            }
            for future in distributed.as_completed(numbers, loop=client.loop):
                yield numbers[future], _outcome(future)
        finally:
            if client.status == "running":
                client.unregister_worker_plugin(name)


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()  # type: ignore[no-any-return]
    except Exception as error:  # such as a job that kills every worker that takes it
        return f"{type(error).__name__}: {error}"


def _attempt(job: bytes, plugin: str, digest: str) -> Outcome:
    if digest != package_digest():
        return "the worker has another version of bt-robust; install the same one everywhere"
    return attempt_packed(job, distributed.get_worker().plugins[plugin].markets)
