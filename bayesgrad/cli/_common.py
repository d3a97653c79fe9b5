"""What the commands share: options, messages, and the folder of results."""

from __future__ import annotations

import sys
import tempfile
import warnings
import webbrowser
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from bayesgrad._errors import DataError, DataWarning, InferenceWarning, listing, printable
from bayesgrad._files import replacing
from bayesgrad.actuarial.pricing._interest import yearly_rate
from bayesgrad.cli._folder import write_folder
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation
from bayesgrad.io.experience._read import read
from bayesgrad.results._view import failed

BAD_INPUT, FAILED_CHECKS, FAILED_GROUPS = 2, 3, 4
REPORT = "report.html"
Writers = dict[str, Callable[[Path], None]]
_FACTS = ("age_basis", "year_basis", "population")
_AMOUNTS = ("amounts", "amount_cv", "mean_amount")
READING_OPTIONS = ("exposure", "exposures", "by", "where", "column", "sheet", "decimal", *_FACTS)


def pairs(flag: str, given: list[str] | None) -> list[tuple[str, str]]:
    """Return each NAME=VALUE as a pair."""
    for pair in given or []:
        if "=" not in pair:
            example = "deaths=Claims" if flag.endswith("column") else "year=2019"
            raise DataError(f"{flag} takes a name and a value, as in {example}, not {pair!r}")
    return [(name, value) for name, _, value in (pair.partition("=") for pair in given or [])]


def rate(flag: str, text: str) -> float:
    """Return "0.04" or "4%" as a number."""
    try:
        text = text.replace(",", ".")
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise DataError(f"{flag} must be a rate such as 0.04 or 4%, not {text!r}") from None


def sample_rate(text: str) -> float:
    """Return the rate of a report's prices, or refuse it before the work."""
    return yearly_rate("--interest", rate("--interest", text))


def filters(given: list[str] | None) -> dict[str, list[str]]:
    """Return the labels that --where keeps of each column."""
    kept: dict[str, list[str]] = {}
    for name, label in pairs("--where", given):
        kept.setdefault(name, []).append(label)
    return kept


def read_experience(file: Path, options: dict[str, Any]) -> Experience:
    """Return the data, given a command's READING_OPTIONS."""
    return read(
        file,
        options["exposure"] and options["exposure"].value,
        dict(pairs("--column", options["column"])),
        options["sheet"],
        exposures=options["exposures"],
        by=options["by"] or None,
        where=filters(options["where"]),
        decimal=options["decimal"],
        **{fact: options.get(fact) for fact in (*_FACTS, *_AMOUNTS)},
    )


def say(text: str, err: bool = False) -> None:
    """Print, even on a terminal that lacks some of the characters."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    typer.echo(text.encode(encoding, "replace").decode(encoding), err=err)


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Show warnings as they come, and list them; show errors without a traceback."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message).startswith("Glyph "):
            message = "the PNG pictures' font lacks some characters of the labels, and shows boxes"
        if str(message) not in seen:
            seen.append(str(message))
            say(f"Warning: {printable(message)}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in (DataWarning, InferenceWarning):
            warnings.simplefilter("always", category)
        try:
            yield seen
        except DataError as error:
            say(printable(error), err=True)
            raise typer.Exit(BAD_INPUT) from None
        except MemoryError:
            say("there is not enough memory; ask for fewer --draws, or split the data", err=True)
            raise typer.Exit(BAD_INPUT) from None
        except OSError as error:
            say(printable(f"{error}; check the path, its permissions and the disk"), err=True)
            raise typer.Exit(BAD_INPUT) from None


def check_out(out: Path | None, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work, a folder that cannot take the results."""
    if out is None:
        return
    if not next(folder for folder in (out, *out.absolute().parents) if folder.exists()).is_dir():
        raise DataError(f"{out} is a file, or lies under one; give --out a folder")
    sources = [file for file in inputs if file is not None and file.exists()]
    for target in (out / name for name in names):
        if target.exists() and any(map(target.samefile, sources)):
            raise DataError(f"the results would replace the data in {target}; choose another --out")


def picture(draw: Callable[[Any], Any]) -> Callable[[Path], None]:
    """Return a writer of the figure that ``draw`` makes, given the class of figures."""

    def write(path: Path) -> None:
        from matplotlib.figure import Figure

        with replacing(path) as scratch:
            draw(Figure).savefig(scratch, dpi=150)

    return write


def finish(
    summary: str,
    out: Path | None,
    writers: Writers,
    show: bool = False,
    inputs: Iterable[Path | None] = (),
) -> None:
    """Write the files, print the summary, and ``show`` the report. ``inputs`` stay in place."""
    if show and out is None:
        out = Path(tempfile.mkdtemp(prefix="bayesgrad-"))
    if out is not None:
        write_folder(out, writers, inputs)
    say(f"{summary}\n")
    names = listing(writers, None)
    say(
        f"Nothing was saved. Add --out DIR for {names}."
        if out is None
        else f"Wrote {names} in {out}"
    )
    if show and out is not None and not webbrowser.open((out / REPORT).resolve().as_uri()):
        say(f"No browser was found here; open {out / REPORT} yourself.")


def exit_if_failed(*results: Graduation) -> None:
    """End the command with its own code if any inference failed its checks."""
    if any(failed(result.tree) for result in results):
        raise typer.Exit(FAILED_CHECKS)


def refuse_if_given(options: dict[str, Any], names: Iterable[str], file: Path) -> None:
    """Refuse the options of reading and fitting, which a saved posterior has no use for."""
    if given := [name for name in names if options.get(name) not in (None, [])]:
        flags = listing(f"--{name.replace('_', '-')}" for name in given)
        raise DataError(f"{file.name} is fitted already; leave out {flags}")
