import io
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayesgrad as bg
from bayesgrad._workers import _local, _run
from bayesgrad._workers._run import Workers
from bayesgrad._workers._task import attempt, attempt_packed, pack

# It has no guard for __main__. Plan 3 kills one worker, and plan 4 kills every one that tries it.
SCRIPT = """
import os, threading, warnings
from pathlib import Path
import pandas as pd, xarray as xr, bayesgrad as bg

print("started")
died = Path("died")

class Deadly(bg.Whittaker):
    def _sample(self, cell, settings, rng):
        plan = str(cell.labels["plan"])
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
        if plan == "4" or (plan == "3" and not died.exists()):
            died.touch()
            os._exit(1)
        if plan == "2":
            warnings.warn("look", bg.DataWarning)
        return super()._sample(cell, settings, rng)

rows = [(plan, age, age + plan, 5000) for plan in range(5) for age in range(60, 70)]
frame = pd.DataFrame(rows, columns=["plan", "age", "deaths", "exposure"])
data = bg.Experience.from_frame(frame, by="plan")
wanted = bg.Whittaker().fit(data.sel(plan=[0, 1, 2, 3]), seed=1, draws=200)
threads, enter = set(), warnings.catch_warnings.__enter__
warnings.catch_warnings.__enter__ = lambda self: threads.add(threading.get_ident()) or enter(self)
with warnings.catch_warnings(record=True) as caught:
    fits = bg.fit_many(Deadly(), data, seed=1, draws=200, workers=2)
assert len(threads) == 1, "two threads swapped the warning filters"
xr.testing.assert_equal(fits.combine().tree, wanted.tree)
print(list(fits.failures), "died twice" in fits.failures[4], len(caught), caught[0].message)
"""


def test_a_plain_script_whose_workers_die(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (scratch := tmp_path / "scratch").mkdir()
    env = os.environ | {"PYTHONPATH": str(Path(bg.__file__).parents[1]), "TMPDIR": str(scratch)}
    env.pop("OPENBLAS_NUM_THREADS", None)
    command = [sys.executable, "script.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600
    )
    assert (done.stdout, done.stderr) == ("started\n[4] True 2 look (in [plan=2])\n", "")
    assert not list(scratch.iterdir())


def test_no_task_is_unpickled_while_another_records_warnings(tmp_path):
    started, mark = threading.Event(), tmp_path / "unpickled"

    class Marking:
        def __reduce__(self):
            return os.mkdir, (str(mark),)

    def disturbed(_):
        started.set()
        time.sleep(0.3)
        return mark.exists()

    task = pack(str, Marking())
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(attempt, disturbed, None)
        assert started.wait(60)
        attempt_packed(task)
    assert (first.result().value, mark.exists()) == (False, True)


def test_a_dask_cluster_gives_the_local_results_even_if_a_worker_stops(two_sexes, tmp_path):
    stopped, here = tmp_path / "stopped", os.getpid()

    @dataclass(frozen=True, repr=False)
    class Stopping(bg.Whittaker):
        def _sample(self, cell, settings, rng):
            assert os.getpid() != here
            if cell.labels["plan"] == 3 and not stopped.exists():
                stopped.touch()
                os._exit(1)
            return super()._sample(cell, settings, rng)

    one = two_sexes.sel(sex="male")
    counts = (x.expand_dims(plan=range(6)) for x in (one.deaths, one.exposure))
    data = bg.Experience(one.deaths["age"].values, *counts, kind="central")
    truth = bg.LifeTable.from_law("gompertz", 60, 100, B=4e-5, C=1.1)
    models = {"kernel": bg.Kernel(2), "whittaker": bg.Whittaker()}
    (lives := tmp_path / "lives").mkdir()
    for part in range(3):
        (lives / f"{part}.csv").write_text(f"entry_age,exit_age,died\n60,6{part + 1}.5,1\n")

    def results(model, **where):
        return (
            bg.read_records(lives, **where).experience().exposure,
            bg.simulation_study(models, truth, 5000, 4, seed=1, draws=0, **where),
            bg.fit_many(model, data, seed=1, draws=200, **where).combine().tree,
            bg.fit_many(model, data.sel(plan=[5]), seed=1, draws=200, **where, **out).posterior,
        )

    out = {}
    local = results(bg.Whittaker(), workers=1)
    out = {"out": tmp_path / "run"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=300) as client,
    ):
        remote = results(Stopping(), executor=client)
    assert stopped.exists()
    xr.testing.assert_identical(remote[0], local[0])
    pd.testing.assert_frame_equal(remote[1], local[1], check_exact=True)
    xr.testing.assert_equal(remote[2], local[2])
    xr.testing.assert_equal(remote[3], local[3])


@pytest.fixture
def no_processes(monkeypatch):
    tried = []

    def refuse(*_, **__):
        tried.append(1)
        raise OSError("no more processes")

    monkeypatch.setattr(_local.loky, "ProcessPoolExecutor", refuse)
    monkeypatch.setattr(_run, "cpu_count", lambda: 2)
    return tried


def test_a_short_job_starts_no_process(no_processes, monkeypatch):
    monkeypatch.setattr(_run, "_WORTH_SECONDS", 3600)
    assert [x.value for x in Workers().map(abs, [-1, -2, 3], "")] == [1, 2, 3]
    assert not no_processes


def test_what_a_broken_executor_leaves_is_still_done(no_processes):
    class Fragile(Executor):
        submitted = 0

        def submit(self, function, *arguments):
            self.submitted += 1
            if self.submitted > 2:
                raise BrokenExecutor
            future = Future()
            if self.submitted == 1:
                future.set_result(function(*arguments))
            else:
                future.set_exception(BrokenExecutor())
            return future

    with pytest.warns(RuntimeWarning) as caught:
        found = Workers(Fragile()).map(np.square, range(5), "")
    assert [x.value for x in found] == [0, 1, 4, 9, 16]
    assert "the executor broke, so 4 tasks" in str(caught[1].message)
    assert "no more processes" in str(caught[0].message)


def test_a_long_first_task_holds_up_no_other_and_what_cannot_travel_is_done_here(
    monkeypatch, tmp_path
):
    here, begun = os.getpid(), tmp_path / "begun"

    class Unreadable:
        def __reduce__(self):
            return int, ("unreadable",)

    def process(item):
        if os.getpid() != here:
            begun.touch()
            return Unreadable() if item == "unreadable" else "worker"
        for _ in range(2400):
            if begun.exists():
                return "here"
            time.sleep(0.05)
        raise TimeoutError

    monkeypatch.setattr(_run, "_WORTH_SECONDS", 0.01)
    monkeypatch.setattr(_run, "cpu_count", lambda: 2)
    with pytest.warns(RuntimeWarning, match="ValueError.*unreadable.*results are unaffected"):
        outcomes = Workers().map(process, ["first", threading.Lock(), "plain", "unreadable"], "")
    assert [x.value for x in outcomes] == ["here", "here", "worker", "here"]


def test_a_slow_job_is_handed_over_and_done_here_if_no_process_starts(no_processes, monkeypatch):
    clock = SimpleNamespace(monotonic=itertools.count(step=0.75).__next__)
    monkeypatch.setattr(_run, "time", clock)
    with pytest.warns(RuntimeWarning, match="no more processes.*results are unaffected"):
        outcomes = Workers().map(lambda _: bool(no_processes), range(6), "")
    assert [x.value for x in outcomes] == [False, True, True, True, True, True]


def test_an_interruption_stops_the_workers_and_leaves_no_file(monkeypatch, tmp_path):
    def task(seconds):
        time.sleep(seconds)
        return os.getpid(), signal.getsignal(signal.SIGINT)

    def interrupt(_, outcome):
        raise KeyboardInterrupt(*outcome.value)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt) as stopped:
        Workers(count=2).run(task, [0, 3600, 3600, 3600, 3600], interrupt, "")
    worker, handler = stopped.value.args
    assert (psutil.pid_exists(worker), handler) == (False, signal.SIG_IGN)
    assert not list(tmp_path.iterdir())


def test_a_task_that_was_lost_beside_a_deadly_one_is_tried_alone():
    class Losing(Executor):
        fates = iter([False, False, True, True, False])

        def submit(self, function, *arguments):
            future = Future()
            if next(self.fates):
                future.set_result(function(*arguments))
            else:
                future.set_exception(OSError("killed"))
            return future

    found = {}
    Workers(Losing()).run(abs, [-1, -2, -3], found.__setitem__, "")
    assert [found[at].value for at in range(3)] == [1, None, 3]
    assert str(found[1].error) == "killed"


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(True, True, True), (True, False, False), (False, True, False)],
)
def test_progress_goes_only_to_a_terminal(monkeypatch, capsys, terminal, wanted, shown):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    monkeypatch.setattr("rich.console.Console._environ", os.environ)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    Workers(count=1, progress=wanted).map(abs, [1, 2, 3], "Counting")
    assert ("3/3" in screen.getvalue(), bool(screen.getvalue())) == (shown, shown)
    assert not capsys.readouterr().out
