"""The work of ``bayesgrad tails``."""

from functools import partial
from pathlib import Path
from typing import Any

from bayesgrad.cli import _common as common
from bayesgrad.cli._spec import basis_of, named_tail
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


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    file = options["file"]
    tail = options["tail"]
    out = options["out"]
    with common.plain_messages():
        common.check_out(out, _OUTPUTS, [file, options["exposures"], options["standard"]])
        named = {"as fitted": None} | {text: named_tail(text) for text in tail} if tail else None
        rate = common.sample_rate(options["interest"])
        fit = _fit(file, options)
        labels = dict(common.pairs("--select", options["select"]))
        one = Graduation(one_table(fit.tree, labels, "closures are compared", "--select "))
        closures = compare_tails(
            one, named, ages=options["age"] or None, interest=rate, max_age=options["max_age"]
        )
        writers = (
            lambda path: write_csv(closures.table, path),
            common.picture(partial(draw_comparison, closures)),
        )
        common.finish(repr(closures), out, dict(zip(_OUTPUTS, writers, strict=True)))
    common.exit_if_failed(one)
