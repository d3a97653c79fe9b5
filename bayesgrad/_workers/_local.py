"""Local processes: one loky executor, started when first needed and replaced if a worker dies."""

import gc
import pickle
import signal
import tempfile
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import loky

# Workers whose parent was killed leave after this long.
_IDLE_SECONDS = 10
_ENVIRONMENT = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    # Loading PyMC would otherwise pass for a leak, and restart the worker with a warning.
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(10**12),
}
_freeze_once = cache(gc.freeze)


def _call_to_file(function: Any, *arguments: Any) -> Path:
    """Save the result. A pipe is slower, and hangs its reader if the writer dies midway."""
    _freeze_once()
    # The last result may be large and hold cycles. With the modules frozen, this costs little.
    gc.collect()
    with tempfile.NamedTemporaryFile(delete=False) as stream:
        pickle.dump(function(*arguments), stream, 5)
    return Path(stream.name)


def collect(result: Any) -> Any:
    """Return a future's result, from its file if a ``LocalPool`` left it in one."""
    if not isinstance(result, Path):
        return result
    with result.open("rb") as stream:
        value = pickle.load(stream)
    result.unlink()
    return value


class LocalPool(Executor):
    """Up to ``size`` processes, whose results are read with ``collect``."""

    def __init__(self, size: int) -> None:
        self._max_workers = size
        self._stack = ExitStack()
        self._probe: Future[None] | None = None

    def _start(self) -> Future[None]:
        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="bayesgrad-"))
        self._pool = loky.ProcessPoolExecutor(
            self._max_workers,
            timeout=_IDLE_SECONDS,
            # Ctrl-C is for this process, which then stops its workers.
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
            # A worker that is stopped cannot remove its own scratch files.
            env=_ENVIRONMENT | {"TMPDIR": folder},
        )
        self._stack.callback(self._pool.shutdown, kill_workers=True)
        return self._pool.submit(collect, None)

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        self._probe = self._probe or self._start()
        # A worker that cannot even load the package was not killed by a task.
        if error := self._probe.exception():
            raise OSError(error)
        try:
            return self._pool.submit(_call_to_file, function, *arguments)
        except BrokenExecutor:
            self._probe = None
            return self.submit(function, *arguments)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._stack.close()
