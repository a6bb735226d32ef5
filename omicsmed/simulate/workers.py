"""Running the missing replicates in several processes, and keeping them in order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import closing
from multiprocessing.connection import Connection, wait

from threadpoolctl import threadpool_limits

from omicsmed._progress import Progress, silent
from omicsmed.simulate.ledger import Entry, Ledger
from omicsmed.simulate.replicate import Estimators, Record, Source, run_replicate

_Task = tuple[Entry, Source, int]


def fill(
    ledger: Ledger,
    sources: Sequence[Source],
    estimators: Estimators,
    replicates: int,
    workers: int,
    progress: Progress = silent,
) -> None:
    """Bring every source up to `replicates`.

    The sources take turns, so that an interrupted run has about as many of each.
    """
    entries = {(entry := ledger.entry(source)).path: (entry, source) for source in sources}
    total = sum(max(0, replicates - len(entry.records)) for entry, _ in entries.values())
    tasks = (
        (entry, source, index)
        for index in range(replicates)
        for entry, source in entries.values()
        if index >= len(entry.records)
    )
    stage = f"Cohorts to simulate: {total:,}"
    progress(stage, 0.0)
    with closing(_finished(tasks, estimators, min(workers, total))) as finished:
        for done, (entry, record) in enumerate(finished, 1):
            entry.add(record)
            progress(stage, done / total)


def _finished(
    tasks: Iterable[_Task], estimators: Estimators, workers: int
) -> Generator[tuple[Entry, Record], None, None]:
    if workers <= 1:
        for entry, source, index in tasks:
            yield entry, run_replicate(source, estimators, index)
        return
    pending: deque[tuple[Entry, Future[Record]]] = deque()

    def oldest(keep: int) -> Iterator[tuple[Entry, Record]]:
        while len(pending) > keep:
            entry, future = pending.popleft()
            yield entry, future.result()

    context = multiprocessing.get_context("spawn")
    # Workers wait on this pipe, which closes when this process ends in any way or gives up.
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        for entry, source, index in tasks:
            pending.append((entry, pool.submit(run_replicate, source, estimators, index)))
            yield from oldest(4 * workers)
        yield from oldest(0)
        pool.shutdown()
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    def leave_with_parent() -> None:
        wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=leave_with_parent, daemon=True).start()
