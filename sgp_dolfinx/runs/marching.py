"""The loop over a run's steps: progress, checkpoints and stop signals."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from tqdm import tqdm

from sgp_dolfinx import parallel
from sgp_dolfinx.errors import Interrupted
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.runs.report import Report

# Between checkpoints: at least this many seconds, and this many times what the last one took.
CHECKPOINT_SECONDS, CHECKPOINT_PAUSE = 1.0, 20


@contextmanager
def _deferred_signals(active: bool) -> Iterator[list[int]]:
    """Note the first Ctrl-C or SIGTERM, so that the step can end; a second one acts at once."""
    caught: list[int] = []
    wanted = active and threading.current_thread() is threading.main_thread()
    previous = {n: signal.getsignal(n) or signal.SIG_DFL for n in (signal.SIGINT, signal.SIGTERM) if wanted}

    def note(number: int, _: Any) -> None:
        caught.append(number)
        signal.signal(number, previous[signal.Signals(number)])

    for number in previous:
        signal.signal(number, note)
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def march(report: Report, options: RunOptions, save: Callable[[], None]) -> None:
    """Record every step to the end of the run, and `save` a checkpoint now and then."""
    comm = options.comm
    style = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    bar = tqdm(
        total=1.0,
        initial=report.progress(),
        bar_format=style,
        file=sys.stderr,
        disable=not options.progress or comm.rank > 0,
    )
    due = perf_counter() + CHECKPOINT_SECONDS
    with bar, _deferred_signals(options.out is not None) as caught:
        for _ in report.stepper.steps(report.guide, report.before_commit):
            report.record()
            bar.set_postfix_str(f"step {len(report.rows) - 1}", refresh=False)
            bar.update(max(0.0, min(1.0, report.progress()) - bar.n))
            if options.on_step:
                options.on_step(Step(report))
            if report.progress() >= 1:
                return
            stop, overdue = parallel.total(comm, [len(caught), perf_counter() > due])
            if stop or overdue:
                before = perf_counter()
                save()
                due = perf_counter() + max(CHECKPOINT_SECONDS, CHECKPOINT_PAUSE * (perf_counter() - before))
            if stop:
                raise Interrupted(f"stopped after step {len(report.rows) - 1}; resume to go on from there")
