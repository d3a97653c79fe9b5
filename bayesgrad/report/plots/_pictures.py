"""Which picture shows a graduation best."""

from __future__ import annotations

import xarray as xr
from matplotlib.figure import Figure

from bayesgrad.report.plots._graduation import draw_curves
from bayesgrad.report.plots._style import NewFigure
from bayesgrad.report.plots._surfaces import draw_fans, draw_surface
from bayesgrad.results._schema import about
from bayesgrad.results._view import group_dims, select_groups


def first_surface(tree: xr.DataTree) -> xr.DataTree:
    """Return the surface of the first of any further groups."""
    others = [dim for dim in group_dims(tree) if dim != about(tree).along]
    return select_groups(
        tree, {dim: tree["observed_data"].variables[dim].values[0] for dim in others}
    )


def main_picture(tree: xr.DataTree, prob: float, new: NewFigure) -> Figure:
    """Draw a projection's fans, a surface's heat maps, or else each table's curve."""
    along = about(tree).along
    if along not in group_dims(tree) or tree["observed_data"].sizes[along] < 2:
        return draw_curves(new(), tree, prob)
    if about(tree).is_projection:
        return draw_fans(first_surface(tree), None, new)
    return draw_surface(first_surface(tree), new)
