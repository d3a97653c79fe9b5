"""The files that ``fit`` and ``project`` write."""

from pathlib import Path
from typing import Any

from bayesgrad.cli._common import REPORT, Writers, picture
from bayesgrad.graduation import Graduation, life_table_of, write_report
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.report.text._headline import Headline
from bayesgrad.report.text._run import Run
from bayesgrad.results._schema import about

OUTPUTS = ("table.csv", "posterior.nc", "graduation.png", REPORT)
PROJECTED = ("table.csv", "posterior.nc", "fan.png", "surface.png", "improvement.png", REPORT)


def summary_text(fit: Graduation, run: Run) -> str:
    """Return the fit's summary, and its key figures if the run has more to say than it does."""
    if run.comparison is None and not run.basis:
        return repr(fit)
    return f"{fit!r}\n\n{Headline(fit.tree, life_table_of(fit), run).text()}"


def results(fit: Graduation, run: Run) -> Writers:
    """Return the writer of each file. The report lists the run's warnings given by then."""

    def draw(new: Any) -> Any:
        from bayesgrad.report.plots._pictures import main_picture

        return main_picture(fit.tree, 0.95, new)

    def heat_maps(new: Any) -> Any:
        from bayesgrad.report.plots._pictures import first_surface
        from bayesgrad.report.plots._surfaces import draw_surface

        return draw_surface(first_surface(fit.tree), new)

    def improvement(new: Any) -> Any:
        from bayesgrad.report.plots._improvement import draw_improvement
        from bayesgrad.report.plots._pictures import first_surface

        return draw_improvement(first_surface(fit.tree), new)

    def table(path: Path) -> None:
        write_csv(fit.table(), path)

    def report(path: Path) -> None:
        write_report(fit, path, run)

    if not about(fit.tree).is_projection:
        return dict(zip(OUTPUTS, (table, fit.save, picture(draw), report), strict=True))
    writers = table, fit.save, picture(draw), picture(heat_maps), picture(improvement), report
    return dict(zip(PROJECTED, writers, strict=True))
