"""``bayesgrad fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesgrad._errors import DataError
from bayesgrad.checks._view import views
from bayesgrad.cli import _common as common
from bayesgrad.cli._common import READING, option
from bayesgrad.cli._spec import Basis, named, read_spec
from bayesgrad.graduation import Graduation
from bayesgrad.io._export import write_csv
from bayesgrad.io._read import read
from bayesgrad.models._base import MODELS
from bayesgrad.models._whittaker import RECOMMENDED

_OUTPUTS = ("table.csv", "posterior.nc", "graduation.png")


def _basis(model: str | None, spec: Path | None, standard: Path | None) -> Basis:
    if model is not None and spec is not None:
        raise DataError("--model and --spec both choose the model; give one of them")
    if spec is not None:
        return read_spec(spec, standard)
    if model is None and standard is not None:
        raise DataError("the recommended model takes no standard table; choose one with --model")
    return Basis(RECOMMENDED) if model is None else named(model, standard)


def _finish(result: Graduation, out: Path | None) -> None:
    def draw(new: Any) -> Any:
        from bayesgrad.report._plot import draw

        return draw(new(), result.tree, 0.95)

    writers = (lambda path: write_csv(result.table(), path), result.save, common.picture(draw))
    common.finish(repr(result), out, dict(zip(_OUTPUTS, writers, strict=True)))


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Age, deaths and exposure: CSV, xlsx or Parquet.")
    ],
    exposure: Annotated[
        common.Exposure | None,
        option("Lives at the start of the year, or person-years, if FILE does not say."),
    ] = None,
    model: Annotated[
        str | None,
        option(
            f"A model at its plain defaults ({', '.join(MODELS)}), in place of the recommended "
            "adaptive, robust Whittaker.",
            "NAME",
        ),
    ] = None,
    spec: Annotated[Path | None, option("A model and options, written down.", "FILE.toml")] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    draws: Annotated[int | None, option("Posterior draws; 4000 by default.")] = None,
    inference: Annotated[str | None, option("auto, laplace or nuts.", "NAME")] = None,
    standard: Annotated[Path | None, option("The model's standard table.", "FILE")] = None,
    exposures: Annotated[
        Path | None, option("The exposures, if FILE holds deaths alone.", "FILE", READING)
    ] = None,
    by: common.By = None,
    where: common.Where = None,
    column: common.Column = None,
    sheet: common.Sheet = None,
    decimal: common.Decimal = None,
) -> None:
    """Graduate a table of deaths and exposures, and print a summary."""
    with common.plain_messages():
        basis = _basis(model, spec, standard)
        kind: Any = exposure and exposure.value
        data = read(
            file,
            kind,
            dict(common.pairs("--column", column)),
            sheet,
            exposures=exposures,
            by=by or None,
            where=common.filters(where),
            decimal=decimal,
        )
        common.check_out(out, _OUTPUTS, [file, exposures])
        given: dict[str, Any] = {
            "seed": seed,
            "draws": draws,
            "inference": inference,
        }
        arguments = basis.arguments | {key: v for key, v in given.items() if v is not None}
        result = basis.model.fit(data, **arguments)
        _finish(result, out)
    if any(view.verdict.problem for view in views(result.tree)):
        raise typer.Exit(common.FAILED_CHECKS)
