"""``bayesgrad tails``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesgrad.cli import _common as common
from bayesgrad.cli._common import option
from bayesgrad.cli._source import Select
from bayesgrad.cli._spec import TAIL_HELP, basis_of, named_tail
from bayesgrad.graduation import Graduation, load
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.io.sheets._open import NETCDF, magic
from bayesgrad.results._view import one_table
from bayesgrad.studies._closures import compare_tails, draw_comparison

_OUTPUTS = ("tails.csv", "tails.png")
_FITTING = ("model", "spec", "standard", "seed", "draws", *common.READING_OPTIONS)


def _fit(file: Path, options: dict[str, Any]) -> Graduation:
    if magic(file) != NETCDF:
        basis = basis_of(options)
        return basis.model.fit(common.read_experience(file, options), **basis.given(options))
    common.refuse_if_given(options, _FITTING, file)
    return load(file)


def tails(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Deaths and exposures, or a saved fit.")
    ],
    tail: Annotated[list[str] | None, option(f"A closure to show. {TAIL_HELP}", "NAME")] = None,
    age: Annotated[list[int] | None, option("An age to value; 65 and 85 by default.")] = None,
    interest: common.Interest = "4%",
    model: Annotated[str | None, option("The model, if not the recommended.", "NAME")] = None,
    spec: Annotated[Path | None, option("A specification to fit.", "FILE.toml")] = None,
    standard: Annotated[Path | None, option("The model's standard table.", "FILE")] = None,
    select: Select = None,
    seed: common.Seed = None,
    out: common.Out = None,
    exposure: common.ExposureKind = None,
    draws: common.Draws = None,
    by: common.By = None,
    max_age: common.MaxAge = None,
    exposures: common.Exposures = None,
    column: common.Column = None,
    where: common.Where = None,
    decimal: common.Decimal = None,
    sheet: common.Sheet = None,
    age_basis: common.AgeBasis = None,
    year_basis: common.YearBasis = None,
    population: common.Population = None,
) -> None:
    """Close one graduation in several ways, and set the results side by side."""
    options = locals()
    with common.plain_messages():
        common.check_out(out, _OUTPUTS, [file, exposures, standard])
        named = {"as fitted": None} | {text: named_tail(text) for text in tail} if tail else None
        rate = common.sample_rate(interest)
        fit = _fit(file, options)
        labels = dict(common.pairs("--select", select))
        one = Graduation(one_table(fit.tree, labels, "closures are compared", "--select "))
        closures = compare_tails(one, named, ages=age or None, interest=rate, max_age=max_age)
        writers = (
            lambda path: write_csv(closures.table, path),
            common.picture(partial(draw_comparison, closures)),
        )
        common.finish(repr(closures), out, dict(zip(_OUTPUTS, writers, strict=True)))
    common.exit_if_failed(one)
