"""Choose where tasks run, and show their progress."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from loky import cpu_count

from bayesgrad._errors import DataError, one_of, warn, whole_number
from bayesgrad._workers._local import LocalPool, collect
from bayesgrad._workers._task import Outcome, Receiver, attempt, attempt_packed, pack

_USUAL_CAPACITY = 32
_TRIAL_SECONDS = 1.0
_WORTH_SECONDS = 5.0
_DIED = "its process died twice, perhaps for lack of memory; try fewer workers or fewer draws"


@contextmanager
def _progress(title: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    """Yield what marks a task as done, on a bar that only a terminal gets."""
    if not (wanted and total > 1 and sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich import console, progress

    screen = console.Console(file=sys.stderr)
    with progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=screen,
        refresh_per_second=2,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not screen.is_interactive,
    ) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


def _is_dask(executor: object) -> bool:
    # Whoever has a client has imported its module.
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


class _Job:
    """A function's tasks, known by their numbers, on their way to a receiver."""

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any], receive: Receiver):
        self.function, self.items, self.receive = function, items, receive
        self.todo = deque(range(len(items)))
        self.running: dict[Future[Any], int] = {}
        self.lost: dict[int, Exception] = {}

    def run_here(self, number: int) -> None:
        self.receive(number, attempt(self.function, self.items[number]))

    def run_here_while_quick(self, pool: Executor) -> None:
        """Do tasks in this process, until its pace says that the rest are worth the pool."""
        start = time.monotonic()
        while self.todo and not (self.running or self.lost):
            seconds = time.monotonic() - start
            seconds_left = seconds / max(len(self.items) - len(self.todo), 1) * len(self.todo)
            if seconds > _TRIAL_SECONDS and seconds_left > _WORTH_SECONDS and len(self.todo) > 1:
                return
            number = self.todo.popleft()
            # If this task proves long, the others do not wait for its end.
            timer = threading.Timer(_WORTH_SECONDS, self._submit, [pool])
            timer.start()
            try:
                self.run_here(number)
            finally:
                timer.cancel()
                timer.join()

    def run_on(self, executor: Any) -> list[tuple[int, Exception]]:
        """Run the tasks that are left, and return why the executor gave no outcome for some."""
        self._drain(executor)
        # A task that kills its worker takes its neighbours with it, so each is tried again alone.
        for number in sorted(self.lost):
            del self.lost[number]
            self.todo.append(number)
            self._drain(executor)
        return [(number, self.lost.pop(number)) for number in sorted(self.lost)]

    def _submit(self, executor: Any) -> None:
        capacity = getattr(executor, "_max_workers", _USUAL_CAPACITY)
        if _is_dask(executor):
            capacity = max(sum(executor.nthreads().values()), 2)
            executor = executor.get_executor(pure=False)
        # Results wait for this process, so no more are asked for than keep the workers busy.
        for _ in range(min(2 * capacity - len(self.running), len(self.todo))):
            number = self.todo.popleft()
            try:
                task = pack(self.function, self.items[number])
                self.running[executor.submit(attempt_packed, task)] = number
            except Exception as error:
                self.lost[number] = error

    def _drain(self, executor: Any) -> None:
        while self.todo or self.running:
            self._submit(executor)
            # Windows cannot interrupt a wait that has no limit.
            for future in wait(self.running, 1.0, FIRST_COMPLETED).done:
                number = self.running.pop(future)
                try:
                    outcome = collect(future.result())
                except Exception as error:
                    self.lost[number] = error
                else:
                    self.receive(number, outcome)


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on an executor, or else in up to ``count`` local processes."""

    executor: Any = None
    count: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        one_of("progress", self.progress, [True, False])
        if self.count is not None:
            whole_number("workers", self.count, 1, 1024)
        if self.executor is None:
            return
        if not (isinstance(self.executor, Executor) or _is_dask(self.executor)):
            raise DataError(
                f"executor is {self.executor!r}; give a Dask Client or a concurrent.futures "
                "Executor, or a number of local processes as workers="
            )
        if self.count is not None:
            raise DataError("executor and workers both say where to work; give one of them")

    def run(
        self, function: Callable[[Any], Any], items: Sequence[Any], receive: Receiver, title: str
    ) -> None:
        """Call the function on each item, and hand ``receive`` the outcomes as they come."""
        with _progress(title, len(items), self.progress) as advance:

            def deliver(number: int, outcome: Outcome) -> None:
                receive(number, outcome)
                advance()

            job = _Job(function, items, deliver)
            if self.executor is not None:
                self._run_on_executor(job)
            elif len(items) > 1 and (self.count or cpu_count()) > 1:
                self._run_locally(job)
            else:
                for number in job.todo:
                    job.run_here(number)

    def _run_on_executor(self, job: _Job) -> None:
        try:
            lost = job.run_on(self.executor)
        finally:
            for future in job.running:
                future.cancel()
        for number, error in lost:
            if isinstance(error, BrokenExecutor):
                job.todo.append(number)
            else:
                job.receive(number, Outcome(error=error))
        if left := len(job.todo):
            self._run_locally(job)
            message = f"the executor broke, so {left:,} tasks ran in local processes"
            warn(f"{message}; make a new one before you use it again", RuntimeWarning)

    def _run_locally(self, job: _Job) -> None:
        with LocalPool(min(self.count or cpu_count(), len(job.todo))) as pool:
            if self.count is None and self.executor is None:
                job.run_here_while_quick(pool)
            lost = job.run_on(pool)
        trouble = ""
        for number, error in lost:
            if isinstance(error, BrokenExecutor):
                job.receive(number, Outcome(error=RuntimeError(_DIED)))
            else:
                trouble = f"{type(error).__name__}: {error}".splitlines()[0]
                job.run_here(number)
        if trouble:
            message = (
                f"a worker process could not be used ({trouble}); the run was slower, but its "
                "results are unaffected"
            )
            warn(f"{message}; pass workers=1 to do without them", RuntimeWarning)

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], title: str
    ) -> list[Outcome]:
        """Return every outcome, in the order of the items. The first error to come is raised."""
        outcomes: dict[int, Outcome] = {}

        def receive(number: int, outcome: Outcome) -> None:
            outcome.result()
            outcomes[number] = outcome

        self.run(function, items, receive, title)
        return [outcomes[number] for number in range(len(items))]
