"""Running jobs wherever the user asked, and resuming them."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bt_robust import validate
from bt_robust.market import Market
from bt_robust.research.jobs.job import Job, Outcome
from bt_robust.research.jobs.local import run_locally, usable_cores
from bt_robust.research.jobs.store import ResultStore

Progress = Callable[[int, int], None]
"""Called with the runs finished and the runs in all."""

NOT_CACHED = "not cached: the strategy has no file of its own, or a setting cannot be stored"


class Finished(NamedTuple):
    """Each job's outcome by its number, how many came from the cache, and notes for the runs."""

    outcomes: dict[int, Outcome]
    reused: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Runner:
    """``workers`` local processes, or None for one a core, or the Dask ``scheduler``'s workers."""

    workers: int | None = None
    scheduler: str | None = None
    cache: str | os.PathLike[str] | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            validate.whole("workers", self.workers)

    def run(self, markets: Sequence[Market], jobs: dict[int, Job], refused: int = 0) -> Finished:
        """Run what the cache lacks. The progress also counts some runs that were ``refused``."""
        store = None if self.cache is None else ResultStore(Path(self.cache), markets)
        outcomes: dict[int, Outcome] = {
            number: found for number, job in jobs.items() if store and (found := store.read(job))
        }
        reused, progress = len(outcomes), self.progress or (lambda *_: None)
        lost = store is not None and any(store.path(job) is None for job in jobs.values())
        # The largest go first, so that no worker is left with a long run at the end.
        order = sorted(jobs.keys() - outcomes, key=lambda n: (-markets[jobs[n].at].close.size, n))
        progress(refused + reused, refused + len(jobs))
        for number, outcome in self._start(markets, {number: jobs[number] for number in order}):
            outcomes[number] = outcome
            if store is not None and not isinstance(outcome, str):
                store.write(jobs[number], outcome)
            progress(refused + len(outcomes), refused + len(jobs))
        return Finished(outcomes, reused, (NOT_CACHED,) if lost else ())

    def _start(
        self, markets: Sequence[Market], jobs: dict[int, Job]
    ) -> Iterator[tuple[int, Outcome]]:
        if self.scheduler is None or not jobs:
            return run_locally(markets, jobs, self.workers or usable_cores())
        from bt_robust.research.jobs.cluster import run_on_cluster

        return run_on_cluster(markets, jobs, self.scheduler)
