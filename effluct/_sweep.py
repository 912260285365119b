"""Running a sweep: in this process, on the local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from typing import Any

from rich import progress as bars
from rich.console import Console

from effluct._sweep_journal import Journal
from effluct._sweep_plan import Plan, Row, compute_chunk, make_plan
from effluct._sweep_result import Sweep, check_output, load_sweep
from effluct.symbolic.errors import EffluctError, InputError, quoted
from effluct.symbolic.machine import Machine

Chunk = tuple[int, int]
Finished = Iterator[tuple[int, list[Row]]]

_RESUME = "; if the sweep has an output file, run it again to resume"


def sweep(
    machine: Machine,
    vary: Mapping[str, object],
    *,
    digits: int | None = None,
    eta: object = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Sweep:
    """The regime and the landmarks, and J at each `eta`, over a grid of parameter values.

    `vary` maps each parameter to its values, or to "start:stop:count". With `out` the result is
    saved there, and an interrupted sweep resumes. The work goes to `workers` local processes (by
    default one per core), or to a `dask.distributed` client.

    >>> import effluct
    >>> sweep(effluct.load("two-state"), {"a": [0.1, 0.5]})["regime"]
    array(['engine', 'refrigerator/heat pump'], dtype=object)
    """
    plan = make_plan(machine, vary, digits, eta)
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: expected a whole number from 1, got {quoted(workers)}")
    done: dict[int, Row] = {}
    journal = None
    if out is not None:
        check_output(out)
        if os.path.exists(out) and not overwrite:
            return _finished_before(out, plan)
        journal = Journal(out, plan)
        done = journal.resume(overwrite)
    starts = range(0, plan.size, plan.chunk_size)
    chunks = [(first, min(first + plan.chunk_size, plan.size)) for first in starts]
    chunks = [chunk for chunk in chunks if not all(k in done for k in range(*chunk))]
    results = _local(plan, chunks, workers) if client is None else _on_cluster(plan, chunks, client)
    columns = (*bars.Progress.get_default_columns(), bars.MofNCompleteColumn())
    # No refreshing thread, since the local workers are forked.
    bar = bars.Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, disable=not progress
    )
    with bar, closing(results):  # type: ignore[type-var]
        task = bar.add_task(
            f"resuming after {len(done)}" if done else "sweep", total=plan.size, completed=len(done)
        )
        for first, rows in results:
            if journal is not None:
                journal.append(first, rows)
            done.update(enumerate(rows, first))
            bar.update(task, completed=len(done), refresh=True)
    result = Sweep(plan, [done[k] for k in range(plan.size)])
    if out is not None and journal is not None:
        result.save(out)
        journal.path.unlink(missing_ok=True)
    return result


def _finished_before(out: str | os.PathLike[str], plan: Plan) -> Sweep:
    advice = "choose another output file, or pass --overwrite to replace it"
    try:
        saved = load_sweep(out)
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    if saved._plan.metadata() != plan.metadata():
        raise InputError(f"{out}: holds a different sweep; {advice}")
    return saved


def _local(plan: Plan, chunks: list[Chunk], workers: int | None) -> Finished:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(workers or cores or 1, len(chunks))
    if count <= 1 or multiprocessing.current_process().daemon:
        for chunk in chunks:
            yield chunk[0], compute_chunk(plan, *chunk)
        return
    # Forking spares each worker the imports, and the caller's script a __main__ guard.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    pool = ProcessPoolExecutor(count, context, _follow_parent)
    try:
        futures = {pool.submit(compute_chunk, plan, *chunk): chunk[0] for chunk in chunks}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        raise EffluctError(f"a worker process died{_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave interrupts to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(plan: Plan, chunks: list[Chunk], client: Any) -> Finished:
    """Dask itself repeats the chunks of a worker that dies."""
    distributed = import_dask()
    if not isinstance(client, distributed.Client):
        raise InputError(f"client: expected a dask.distributed.Client, got {quoted(client)}")
    futures = {client.submit(compute_chunk, plan, *chunk, pure=False): chunk[0] for chunk in chunks}
    try:
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                rows = future.result()
            except Exception as error:
                raise EffluctError(f"the cluster failed: {error!r}{_RESUME}") from error
            yield futures.pop(future), rows
    finally:
        for future in futures:
            future.release()


def import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs the extra: pip install '.[dask]'") from None
    return distributed
