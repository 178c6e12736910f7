"""Jobs on this machine's processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.context import BaseContext

from bt_robust.market import Market
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.research.jobs.shipping import attempt_packed, packed

WINDOWS_WORKERS = 61
"""The largest process pool that Windows allows."""
_work: tuple[Sequence[Market], dict[int, Job]]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    markets: Sequence[Market], jobs: dict[int, Job], workers: int
) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they finish. One worker means this process."""
    if workers == 1:
        yield from ((number, job.attempt(markets)) for number, job in jobs.items())
        return
    waiting = deque(jobs)
    while waiting:
        # A process that dies takes its pool with it. Running alone shows whose fault that was.
        suspects: list[int] = []
        yield from _pool(markets, jobs, waiting, workers, suspects)
        for number in suspects:
            culprits: list[int] = []
            yield from _pool(markets, jobs, deque([number]), 1, culprits)
            if culprits:
                unguarded = (
                    ', or since the script lacks if __name__ == "__main__"' if _spawns() else ""
                )
                yield number, f"its process died, perhaps for lack of memory{unguarded}"


def _context() -> BaseContext:
    """A fork starts at once, and needs neither a __main__ guard nor a class that pickles."""
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _spawns() -> bool:
    return _context().get_start_method() != "fork"


def _pool(
    markets: Sequence[Market],
    jobs: dict[int, Job],
    waiting: deque[int],
    workers: int,
    lost: list[int],
) -> Iterator[tuple[int, Outcome]]:
    """Work through ``waiting`` until it is empty or the pool breaks, which fills ``lost``."""
    most = WINDOWS_WORKERS if sys.platform == "win32" else workers
    workers, spawns = min(workers, most, len(waiting)), _spawns()
    inherited = markets, {} if spawns else jobs
    with ProcessPoolExecutor(workers, _context(), _receive, inherited) as pool:
        running: dict[Future[Outcome], int] = {}
        while running or (waiting and not lost):
            try:
                while waiting and not lost and len(running) < workers + 1:
                    job = packed(jobs[waiting[0]]) if spawns else waiting[0]
                    running[pool.submit(_attempt, job)] = waiting[0]
                    waiting.popleft()
            except BrokenProcessPool:
                lost.append(waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(number)
                else:
                    yield number, future.result()


def _receive(markets: Sequence[Market], jobs: dict[int, Job]) -> None:
    global _work
    _work = markets, jobs
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for work for ever."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _attempt(job: int | bytes) -> Outcome:
    markets, jobs = _work
    return attempt_packed(job, markets) if isinstance(job, bytes) else jobs[job].attempt(markets)
