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
_FAMILIES = (
    "table.csv posterior.nc graduation.png fan.png surface.png backtest.csv cohort.csv",
    "prices.csv prices.png risk.csv cash_flows.csv simulations.csv portfolio.png loaded_table.csv",
)
"""Files that pass for one run's, though a run writes only some of them."""
BASIS = "basis-as-run.toml"
OF_A_STUDY = (
    f"{BASIS} checksums.txt report.html table.csv posterior.nc graduation.png reconciliation.csv "
    "actual_to_expected.csv rates.csv rates.xlsx improved_rates.csv improved_rates.xlsx risk.csv "
    "cash_flows.csv prices.csv"
)
"""The same, in a folder that holds a study. Elsewhere such names may well be the user's own."""


def _set_aside(out: Path, written: Iterable[str]) -> None:
    """Move an earlier run's other files to a subfolder. They may be the user's, so none is lost."""
    written = set(written)
    replaced = {name for name in written if (out / name).exists()}
    families = (OF_A_STUDY, *_FAMILIES) if (out / BASIS).exists() else _FAMILIES
    for family in map(str.split, families):
        leftovers = [name for name in family if name not in written and (out / name).is_file()]
        if leftovers and replaced.intersection(family):
            folder = next(x for n in count(1) if not (x := out / f"earlier-{n}").exists())
            folder.mkdir()
            for name in leftovers:
                (out / name).rename(folder / name)
            warn(f"this run does not write {listing(leftovers)}, now moved to {folder}")


def write_folder(out: Path, writers: Mapping[str, Callable[[Path], None]]) -> None:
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
        _set_aside(out, writers)
        for name in writers:
            Path(staging, name).replace(out / name)
        if is_ours:
            marker.unlink()
