"""The work of ``bayesgrad compare``."""

from pathlib import Path
from typing import Any

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli._commands._names import COMPARED
from bayesgrad.cli._spec import Basis, named, read_spec
from bayesgrad.graduation import Graduation, load
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.io.sheets._open import NETCDF, magic
from bayesgrad.models._base import MODELS
from bayesgrad.report.text._ranking import ranking_summary
from bayesgrad.results._view import views
from bayesgrad.studies import _compare

_OUTPUTS = ("comparison.csv", "comparison.png", "stacked.nc", common.REPORT)
_FITTING = ("model", "spec", "standard", "draws", *common.READING_OPTIONS)


def _distinct(paths: list[Path]) -> list[str]:
    """Return the shortest of the usual names that tell the files apart."""
    for names in ([x.stem for x in paths], [x.absolute().parent.name for x in paths]):
        if len(set(names)) == len(names):
            return names
    return list(map(str, paths))


def _bases(options: dict[str, Any]) -> dict[str, Basis]:
    specs = options["spec"] or []
    bases = {}
    for name in options["model"] or ([] if specs else COMPARED):
        fields = getattr(MODELS.get(name.replace("-", "_")), "__dataclass_fields__", {})
        bases[name] = named(name, options["standard"] if "standard" in fields else None)
    if options["standard"] and not any(getattr(x.model, "standard", None) for x in bases.values()):
        raise DataError("no --model takes a standard table; leave out --standard")
    for name, path in zip(_distinct(specs), specs, strict=True):
        bases[path.name if name in bases else name] = read_spec(path)
    return bases


def _fits(files: list[Path], options: dict[str, Any]) -> dict[str, Graduation]:
    if all(magic(file) == NETCDF for file in files):
        common.refuse_if_given(options, _FITTING, files[0])
        return dict(zip(_distinct(files), map(load, files), strict=True))
    if len(files) > 1:
        raise DataError("give one file of deaths and exposures, or only saved posteriors")
    bases = _bases(options)
    data = common.read_experience(files[0], options)
    fits = {}
    for name, basis in bases.items():
        try:
            fits[name] = basis.model.fit(data, **basis.given(options))
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
    return fits


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    files = options["files"]
    out = options["out"]
    with common.plain_messages() as run_warnings:
        common.check_out(out, _OUTPUTS, [*files, options["exposures"], options["standard"]])
        fits = _fits(files, options)
        ranking = _compare.compare(fits)

        def draw(new: Any) -> Any:
            from bayesgrad.report.plots._checks import draw_comparison

            return draw_comparison({k: next(views(x.tree)) for k, x in fits.items()}, ranking, new)

        writers = (
            lambda path: write_csv(ranking, path),
            common.picture(draw),
            lambda path: _compare.stack(fits, options["seed"]).save(path),
            lambda path: _compare.write_report(fits, ranking, path, run_warnings),
        )
        summary = ranking_summary(ranking).text()
        common.finish(
            summary, out, dict(zip(_OUTPUTS, writers, strict=True)), options["show"], files
        )
    common.exit_if_failed(*fits.values())
