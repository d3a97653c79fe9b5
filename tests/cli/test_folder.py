"""A folder of results is one run's, or says that it is not."""

import os
from itertools import permutations
from pathlib import Path

import pytest

import bayesgrad as bg
from bayesgrad.cli._folder import BASIS, MARKER, write_folder

NAMES = ("table.csv", "posterior.nc", "report.html")


def writers(text, names=NAMES):
    return dict.fromkeys(names, lambda path: path.write_text(text))


def contents(folder):
    return {x.name: x.read_text() if x.is_file() else contents(x) for x in folder.iterdir()}


@pytest.fixture
def out(tmp_path):
    write_folder(tmp_path, writers("old"))
    (tmp_path / "notes.txt").write_text("mine")
    return tmp_path


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("step", range(6))
def test_a_run_that_is_killed_at_any_step(out, step):
    if not (child := os.fork()):
        steps = iter(range(99))

        def dying(action):
            return lambda *args: os._exit(9) if next(steps) == step else action(*args)

        try:
            Path.replace = dying(Path.replace)
            write_folder(out, {name: dying(write) for name, write in writers("new").items()})
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    left = contents(out)
    assert MARKER in left or {left[name] for name in NAMES} == {"old"}
    write_folder(out, writers("again"))
    assert contents(out) == dict.fromkeys(NAMES, "again") | {"notes.txt": "mine"}


def test_a_writer_that_fails_changes_nothing(out):
    before = contents(out)
    with pytest.raises(ZeroDivisionError):
        write_folder(out, writers("new") | {"report.html": lambda _: 1 / 0})
    assert contents(out) == before


def test_what_only_the_earlier_run_wrote_is_set_aside(out):
    write_folder(out, writers("old", [*NAMES, "cohort.csv", "experience.csv"]))
    with pytest.warns(bg.DataWarning, match=r"cohort\.csv, now moved"):
        write_folder(out, writers("new"))
    left = contents(out)
    assert (left["earlier-1"], left["experience.csv"]) == ({"cohort.csv": "old"}, "old")
    assert "cohort.csv" not in left


FIT = ("table.csv", "posterior.nc", "graduation.png", "report.html")
COMPARE = ("comparison.csv", "comparison.png", "stacked.nc", "report.html")
EXPOSURE = ("experience.csv", "reconciliation.csv")
GRID, PRICES = ("rates.csv", "rates.xlsx"), ("prices.csv", "prices.png")
BOOK = ("risk.csv", "cash_flows.csv", "simulations.csv", "portfolio.png")
STUDY = (BASIS, "experience.csv", *FIT, *GRID, "prices.csv", "risk.csv", "cash_flows.csv")


@pytest.mark.filterwarnings("ignore:an earlier run left")
def test_no_two_kinds_of_run_are_mixed_and_nothing_is_lost(tmp_path):
    for first, second in permutations([FIT, COMPARE, EXPOSURE, GRID, PRICES, BOOK, STUDY], 2):
        out = tmp_path / f"{first[0]} then {second[0]}"
        write_folder(out, writers("old", first))
        write_folder(out, writers("new", second))
        old, new = dict.fromkeys(first, "old"), dict.fromkeys(second, "new")
        assert contents(out) == new | ({"earlier-1": old} if old.keys() & new else old), out.name


def test_what_a_run_read_stays_in_place(out):
    with pytest.warns(bg.DataWarning, match="an earlier run left"):
        write_folder(out, writers("new", COMPARE), [out / "posterior.nc"])
    write_folder(out, writers("again", COMPARE), [out / "posterior.nc"])
    kept = {"posterior.nc": "old", "notes.txt": "mine", "earlier-1": dict.fromkeys(NAMES, "old")}
    assert contents(out) == dict.fromkeys(COMPARE, "again") | kept


def test_a_file_of_the_users_is_no_run(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    for text in ("old", "new"):
        write_folder(tmp_path, writers(text, COMPARE))
    assert contents(tmp_path) == dict.fromkeys(COMPARE, "new") | {"table.csv": "mine"}
