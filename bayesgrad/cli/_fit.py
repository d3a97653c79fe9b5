"""The work of ``bayesgrad fit``."""

from typing import Any

import numpy as np
import typer

from bayesgrad._errors import warn
from bayesgrad.cli import _common as common
from bayesgrad.cli._results import OUTPUTS, results, summary_text
from bayesgrad.cli._spec import basis_of, named_tail
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import own_comparison
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.life_table._comparison import compare_with
from bayesgrad.life_table._read import read_table
from bayesgrad.models._base import Model, joined_dims
from bayesgrad.report.text._run import Run
from bayesgrad.results._view import group_dims
from bayesgrad.studies.many._fit import fit_many
from bayesgrad.studies.many._graduations import failure_lines
from bayesgrad.studies.many._groups import Groups


def _apart(model: Model, data: Experience) -> bool:
    """Return whether there are several groups, which get the same draws apart as together."""
    groups = Groups(model, data, None)
    if len(groups) < 2 or not joined_dims(model, data):
        return len(groups) > 1
    # A model that joins tables may carry every group to the oldest age of any.
    used = (data.exposure > 0) & np.isfinite(data.width)
    oldest = used["age"].where(used).max([dim for dim in used.dims if dim not in groups.by])
    return np.unique(oldest.values[oldest.notnull().values]).size <= 1


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    file = options["file"]
    out = options["out"]
    tail = options["tail"]
    standard = options["standard"]
    report_standard = options["report_standard"]
    with common.plain_messages() as warnings:
        basis = basis_of(options)
        interest = common.sample_rate(options["interest"])
        arguments = basis.given(options) | ({"tail": named_tail(tail)} if tail else {})
        data = common.read_experience(file, options)
        common.check_out(out, OUTPUTS, [file, options["exposures"], standard, report_standard])
        comparison = None
        if report_standard is not None:
            comparison = compare_with(read_table(report_standard), data)
        failures: list[str] = []
        if "ordered" not in arguments and _apart(basis.model, data):
            fits = fit_many(basis.model, data, workers=options["workers"], **arguments)
            result = fits.combine()
            failures = failure_lines(fits)
            if comparison and not set(group_dims(result.tree)) <= set(comparison.expected.dims):
                warn("the report has no standard, because of the groups that failed")
                comparison = None
        else:
            result = basis.model.fit(data, **arguments)
        warnings += failures
        details = Run(options["title"], interest, warnings, comparison or own_comparison(result))
        writers = results(result, details)
        if failures:
            writers["table.csv"] = lambda path: write_csv(fits.table(), path)
        inputs = [file, standard, report_standard]
        common.finish(summary_text(result, details), out, writers, options["show"], inputs)
    for line in failures:
        common.say(line, err=True)
    if failures:
        raise typer.Exit(common.FAILED_GROUPS)
    common.exit_if_failed(result)
