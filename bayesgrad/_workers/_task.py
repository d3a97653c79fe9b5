"""One task, and what came of it."""

from __future__ import annotations

import builtins
import pickle
import threading
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesgrad._errors import DataError, DataWarning, InferenceWarning, listing, warn

Caught = tuple[str, str]
"""A warning: the name of its category, and its message."""
_OURS = {category.__name__: category for category in (DataWarning, InferenceWarning)}
# Warning filters, BLAS limits and PyTensor's compiler belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Outcome:
    """A task's value or else its error, and the warnings that it gave."""

    value: Any = None
    error: Exception | None = None
    warnings: tuple[Caught, ...] = ()

    def result(self) -> Any:
        """Return the value, or raise the error."""
        if self.error is not None:
            raise self.error
        return self.value


Receiver = Callable[[int, Outcome], None]


def _portable(error: Exception) -> Exception:
    """Return a copy that can cross to another process, and holds on to no frames."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, DataError):
        copy.add_note("".join(traceback.format_tb(error.__traceback__)))
    return copy


def attempt(function: Callable[[Any], Any], item: Any) -> Outcome:
    """Call the function, and keep its error and warnings for whoever asked."""
    value = error = None
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        for category in (*_OURS.values(), RuntimeWarning):
            warnings.simplefilter("always", category)
        try:
            value = function(item)
        except Exception as raised:
            error = _portable(raised)
    distinct = dict.fromkeys((each.category.__name__, str(each.message)) for each in caught)
    return Outcome(value, error, tuple(distinct))


def pack(function: Callable[[Any], Any], item: Any) -> bytes:
    """Return a task as bytes. It may hold a lambda, or a function from a script or notebook."""
    import cloudpickle

    return cloudpickle.dumps((function, item))


def attempt_packed(task: bytes) -> Outcome:
    """Attempt what ``pack`` made."""
    # Unpickling pandas' objects swaps the warning filters, so it too must wait its turn.
    with _ONE_AT_A_TIME:
        return attempt(*pickle.loads(task))


def repeat_warnings(by_task: Mapping[str, Sequence[Caught]], things: str) -> None:
    """Give each warning once, with the names of the tasks that it is tasks_by_warning."""
    tasks_by_warning = defaultdict(list)
    for name, caught in by_task.items():
        for warning in caught:
            tasks_by_warning[warning].append(name)
    for (category, message), names in tasks_by_warning.items():
        if len(names) == len(by_task) > 1:
            message += f" (in all {things})"
        elif not all(name in message for name in names):
            message += f" (in {listing(f'[{name}]' for name in names)})"
        kind = _OURS.get(category) or getattr(builtins, category, None)
        warn(message, kind if isinstance(kind, type) and issubclass(kind, Warning) else UserWarning)
