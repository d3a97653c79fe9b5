"""The saved form of a graduation: its tree, as netCDF-4 with a format version."""

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._files import PathLike, existing, replacing
from bayesgrad.results._migration import up_to_date
from bayesgrad.results._schema import FORMAT_VERSION

_NEEDED = {
    "posterior": ["q", "terminal_age"],
    "observed_data": ["deaths"],
    "constant_data": ["exposure", "width"],
    "fit_record": ["inference", "last_fitted_age"],
}


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    """Write the tree, with checksums so that damage to its numbers cannot pass unseen."""
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.ndim and array.dtype.kind in "fi"
        }
        for node in tree.children.values()
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _check(tree: xr.DataTree, name: str) -> None:
    version = tree.attrs.get("bayesgrad_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise DataError(f"{name} was not saved by bayesgrad; open it with xarray.open_datatree")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, and this bayesgrad reads up to "
            f"{FORMAT_VERSION}; upgrade bayesgrad"
        )
    missing = [
        f"{group}/{variable}"
        for group, variables in _NEEDED.items()
        for variable in variables
        if group not in tree.children or variable not in tree[group]
    ]
    if missing:
        raise DataError(f"{name} lacks {listing(missing)}; restore it from a copy, or fit again")


def read_tree(path: PathLike) -> xr.DataTree:
    """Return the tree in memory, with the file closed."""
    file = existing(path)
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="access") as tree:
            _check(tree, file.name)
            tree.load()
    except (DataError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(
            f"{file.name} is not a saved graduation, or is damaged; load a file that "
            "Graduation.save wrote, or read deaths and exposures with bg.read"
        ) from error
    tree.attrs = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in tree.attrs.items()
    }
    return up_to_date(tree)
