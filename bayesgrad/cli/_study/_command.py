"""The work of ``bayesgrad study``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgrad._errors import DataError, one_of
from bayesgrad.cli import _common as common
from bayesgrad.cli._folder import BASIS, OF_A_STUDY
from bayesgrad.cli._results import results, summary_text
from bayesgrad.cli._spec import Basis, basis_from
from bayesgrad.cli._study import _inputs as inputs
from bayesgrad.cli._study._file import StudyFile
from bayesgrad.cli._study._uses import Uses
from bayesgrad.experience._bands import check_bands
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._surfaces import whole_labels
from bayesgrad.graduation import life_table_of
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.life_table._comparison import compare_with
from bayesgrad.life_table._expected import split_names
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.models._base import inferences_of
from bayesgrad.records._records import Records, names_of
from bayesgrad.report.text._run import Comparison, Run

_EXPERIENCE = "experience.csv"
_FIT = {"seed": 1, "draws": 1000}
"""With a seed of its own, the same file gives the same numbers."""


def _basis(file: StudyFile, standard: LifeTable | None) -> Basis:
    """Return the model, the tail and the sampling."""
    spec = {name: file[name] for name in ("tail", "fit") if name in file}
    spec["model"] = {"name": "recommended"} | file["model"]
    with file.blaming():
        ultimate = None
        if spec["model"].get("standard") is True:
            if standard is None:
                raise DataError("standard = true under [model] needs a [standard]; add that")
            ultimate = standard.ultimate()
        basis = basis_from(spec, file.input, ultimate)
    with file.blaming("fit"):
        one_of("inference", basis.arguments.get("inference", "auto"), inferences_of(basis.model))
    return replace(basis, arguments=_FIT | basis.arguments)


def _years(data: Experience) -> list[int]:
    """Return some calendar years, among which are the study's first and last."""
    if "year" in data.deaths.coords:
        return whole_labels(data.deaths["year"].values.ravel(), "year").tolist()
    if data.study_dates is None:
        raise DataError('the data have no dates; read them with by = "year", or leave this out')
    return [day.year for day in data.study_dates]


def _comparison(
    file: StudyFile,
    standard: LifeTable,
    improvement: dict[str, Any] | None,
    records: Records | None,
    data: Experience,
) -> Comparison:
    """Return the experience against the standard, improved to each year of the study."""
    name = contents_of(standard).name
    if improvement is not None:
        with file.blaming("standard.improvement"):
            years = _years(data)
            standard = standard.improve(**improvement, since=min(years), until=max(years))
        name += f", improved {inputs.improvement_text(improvement)}"
    keys, options = file["actual_to_expected"], file["experience"]
    by = keys.get("by", list(data.deaths.dims))
    by = [by] if isinstance(by, str) else by
    with file.blaming("actual_to_expected"):
        check_bands(keys.get("bands"), [name for split in by for name in names_of(split)])
        if records is not None:
            options["by"] = split_names(records, contents_of(standard), names_of(options.get("by")))
            data = records.experience(**options)
        bands = options.get("bands", {}) | keys.get("bands", {})
        return replace(compare_with(standard, data, by, bands, records), name=name)


def _ratio_rows(comparison: Comparison) -> pd.DataFrame:
    """Return every ratio in one frame, with a column for each thing that they are split by."""
    parts = {
        (title, measure): frame.reset_index(drop=not any(frame.index.names))
        for title, frames in comparison.ratios.items()
        for measure, frame in frames.items()
    }
    figures = ["actual", "expected", "ratio", "lower", "upper"]
    labelled = {
        name: part.astype({label: object for label in part if label not in figures})
        for name, part in parts.items()
    }
    rows = pd.concat(labelled, names=["split", "measure", None]).droplevel(-1)
    return rows[[*rows.columns.drop(figures), *figures]]


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    basis = options["basis"]
    out = options["out"]
    with common.plain_messages() as warnings:
        file = StudyFile(basis)
        out = out or basis.with_name(f"{basis.stem}-results")
        standard = inputs.read_standard(file)
        of_standard = inputs.read_improvement(file, "standard.improvement")
        fitting, uses = _basis(file, standard), Uses(file)
        read = inputs.experience_reader(file, options["workers"])
        common.check_out(out, OF_A_STUDY.split(), file.inputs.values())
        checksums = file.checksums()

        records, data = read()
        writers: common.Writers = {_EXPERIENCE: lambda path: write_csv(data.to_frame(), path)}
        reconciliation = comparison = None
        if records is not None:
            reconciliation = accounted = records.reconciliation(data.amount)
            writers["reconciliation.csv"] = lambda path: write_csv(accounted, path)
            if "valuation.policies" in file:
                uses.portfolio = inputs.portfolio_in_force(file, records, data.amount)
        if standard is not None:
            comparison = _comparison(file, standard, of_standard, records, data)
            ratios = _ratio_rows(comparison)
            writers["actual_to_expected.csv"] = lambda path: write_csv(ratios, path)
        uses.rehearse(fitting, data)

        with file.blaming("model"):
            fit = fitting.model.fit(data, **fitting.arguments)
        used = uses.apply(life_table_of(fit), fitting.arguments["seed"])
        flat = file["prices"] | file["valuation"] | file["report"]
        details = Run(
            title=flat.get("title", "Mortality study"),
            interest=flat.get("interest", Run.interest),
            warnings=warnings,
            comparison=comparison,
            reconciliation=reconciliation,
            improved=used.improved,
            year=uses.year,
            conclusions=used.conclusions,
            results=used.sections,
            basis=file.text,
            checksums=checksums,
        )
        listed = "".join(f"{digest}  {name}\n" for name, digest in checksums.items())
        record = {BASIS: basis.read_bytes(), "checksums.txt": listed.encode()}
        writers |= used.writers | results(fit, details)
        writers |= {name: partial(_write, content) for name, content in record.items()}
        summary = summary_text(fit, details)
        if used.prices is not None:
            summary += f"\n\n{used.prices.text()}"
        common.finish(summary, out, writers, options["show"], file.inputs.values())
    common.exit_if_failed(fit)


def _write(content: bytes, path: Path) -> None:
    path.write_bytes(content)
