"""Write a run's files so that a folder never passes off two runs as one."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path

from bayesgrad._errors import DataError, listing, warn

MARKER = "INCOMPLETE.txt"
_WARNING = "bayesgrad was stopped while it replaced these results; run the command again.\n"
_STAGING = ".bayesgrad-writing-"
BASIS = "basis-as-run.toml"
OF_A_STUDY = (
    f"{BASIS} checksums.txt report.html table.csv posterior.nc graduation.png experience.csv "
    "reconciliation.csv actual_to_expected.csv rates.csv rates.xlsx improved_rates.csv "
    "improved_rates.xlsx risk.csv cash_flows.csv prices.csv"
)
_RUNS = (
    OF_A_STUDY,
    "stacked.nc comparison.csv comparison.png report.html",
    "posterior.nc table.csv graduation.png fan.png surface.png improvement.png backtest.csv "
    "cohort.csv report.html",
    "prices.png prices.csv",
    "portfolio.png risk.csv cash_flows.csv simulations.csv loaded_table.csv",
    "reconciliation.csv experience.csv",
    "rates.xlsx rates.csv",
)
"""The files of each kind of run that shares a name with another kind.

A run always writes the first. Without that one, the other names may well be the user's own.
"""


def _displaced(out: Path, written: set[str]) -> list[str]:
    """Return the files of the earlier runs of which this one replaces a part.

    A run that is repeated replaces its own files. Any other is displaced whole.
    """
    unclaimed = {file.name for file in out.iterdir() if file.is_file()}
    kind = next((mark for mark, *_ in map(str.split, _RUNS) if mark in written), None)
    displaced = []
    for names in map(str.split, _RUNS):
        if names[0] in unclaimed:
            own = [name for name in names if name in unclaimed]
            unclaimed -= set(own)
            is_repeated = names[0] == kind
            if written.intersection(own):
                displaced += [name for name in own if not (is_repeated and name in written)]
    return displaced


def _set_aside(out: Path, written: set[str], inputs: Iterable[Path | None]) -> None:
    """Move displaced files to a subfolder, so that none is lost. This run's inputs also stay."""
    if not (names := _displaced(out, written)):
        return
    sources = [file for file in inputs if file is not None and file.exists()]
    folder = next(x for n in count(1) if not (x := out / f"earlier-{n}").exists())
    folder.mkdir()
    # The file that marks a run goes last, so that a move that is stopped can be finished.
    for name in reversed(names):
        if any(map((out / name).samefile, sources)):
            shutil.copy2(out / name, folder)
        else:
            (out / name).rename(folder / name)
    warn(f"an earlier run left {listing(names)}, now moved to {folder}")


def write_folder(
    out: Path, writers: Mapping[str, Callable[[Path], None]], inputs: Iterable[Path | None] = ()
) -> None:
    """Write every file out of sight, and then move them all into place under a marker."""
    out.mkdir(parents=True, exist_ok=True)
    for stale in out.glob(f"{_STAGING}*"):
        shutil.rmtree(stale, ignore_errors=True)
    if folders := [name for name in writers if (out / name).is_dir()]:
        raise DataError(f"{out / folders[0]} is a folder; move it, or choose another --out")
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=out) as staging:
        for name, write in writers.items():
            write(Path(staging, name))
            if (out / name).exists():
                shutil.copymode(out / name, Path(staging, name))
        marker = out / MARKER
        is_ours = not marker.exists() or marker.read_bytes().strip() in _WARNING.encode()
        if is_ours:
            marker.write_text(_WARNING)
        _set_aside(out, set(writers), inputs)
        for name in writers:
            Path(staging, name).replace(out / name)
        if is_ours:
            marker.unlink()
