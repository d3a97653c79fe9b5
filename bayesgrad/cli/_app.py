"""``bayesgrad fit``."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesgrad._errors import DataError, DataWarning, InferenceWarning, printable
from bayesgrad._version import __version__
from bayesgrad.checks._view import views
from bayesgrad.cli._spec import MODELS, Basis, named, read_spec
from bayesgrad.graduation import Graduation
from bayesgrad.io._csv import read
from bayesgrad.io._export import write_csv
from bayesgrad.io._files import replacing
from bayesgrad.models._whittaker import RECOMMENDED

_OUTPUTS = ("table.csv", "posterior.nc", "graduation.png")
_BAD_INPUT, _FAILED_CHECKS = 2, 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Exposure(StrEnum):
    initial = "initial"
    central = "central"


class _Inference(StrEnum):
    auto = "auto"
    laplace = "laplace"
    nuts = "nuts"


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesgrad {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian graduation of mortality tables."""


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings as they come and errors without a traceback, both on standard error."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        typer.echo(f"Warning: {printable(message)}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in (DataWarning, InferenceWarning):
            warnings.simplefilter("always", category)
        try:
            yield
        except DataError as error:
            typer.echo(printable(error), err=True)
            raise typer.Exit(_BAD_INPUT) from None
        except OSError as error:
            typer.echo(
                printable(f"{error}; check the path, its permissions and the disk"), err=True
            )
            raise typer.Exit(_BAD_INPUT) from None


def _basis(model: str | None, spec: Path | None) -> Basis:
    if model is not None and spec is not None:
        raise DataError("--model and --spec both choose the model; give one of them")
    if spec is not None:
        return read_spec(spec)
    return Basis(RECOMMENDED) if model is None else named(model)


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise DataError(
                f"--column takes a role and a heading, as in deaths=Claims, not {pair!r}"
            )
    return dict(pair.split("=", 1) for pair in pairs)


def _check_out(out: Path, file: Path) -> None:
    """Refuse, before the fit, a folder that cannot take the results."""
    if not next(folder for folder in (out, *out.absolute().parents) if folder.exists()).is_dir():
        raise DataError(f"{out} is a file, or lies under one; give --out a folder")
    for name in _OUTPUTS:
        if (out / name).exists() and (out / name).samefile(file):
            raise DataError(f"the results would replace the data in {file}; choose another --out")


def _write(result: Graduation, out: Path) -> None:
    from matplotlib.figure import Figure

    from bayesgrad.report._plot import draw

    table, posterior, picture = (out / name for name in _OUTPUTS)
    out.mkdir(parents=True, exist_ok=True)
    result.save(posterior)
    write_csv(result.table(), table)
    with replacing(picture) as scratch:
        draw(Figure(), result.tree, 0.95).savefig(scratch, dpi=150)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV of age, deaths and exposure.")],
    exposure: Annotated[
        _Exposure | None,
        typer.Option(help="Lives at the start of the year, or person-years, if FILE does not say."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"A model at its plain defaults ({', '.join(MODELS)}), in place of the "
            "recommended adaptive, robust Whittaker.",
        ),
    ] = None,
    spec: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="A model and options, written down.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same draws.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Write {', '.join(_OUTPUTS)} here.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws; 4000 by default.")] = None,
    inference: Annotated[
        _Inference | None, typer.Option(help="auto is Laplace, then NUTS if its check fails.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="A column whose groups are graduated separately."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=HEADING", help="The column of age, deaths or exposure."),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The decimal mark: a dot or a comma.")
    ] = None,
) -> None:
    """Graduate a table of deaths and exposures, and print a summary."""
    with _plain_messages():
        basis = _basis(model, spec)
        kind: Any = exposure and exposure.value
        data = read(file, kind, _columns(column or []), by=by or None, decimal=decimal)
        if out is not None:
            _check_out(out, file)
        given: dict[str, Any] = {
            "seed": seed,
            "draws": draws,
            "inference": inference and inference.value,
        }
        arguments = basis.arguments | {key: v for key, v in given.items() if v is not None}
        result = basis.model.fit(data, **arguments)
        if out is not None:
            _write(result, out)
        typer.echo(f"{result!r}\n")
        if out is None:
            typer.echo("Nothing was saved. Add --out DIR for the table, posterior and picture.")
        else:
            typer.echo(f"Wrote {', '.join(_OUTPUTS)} in {out}")
    if any(view.verdict.problem for view in views(result.tree)):
        raise typer.Exit(_FAILED_CHECKS)
