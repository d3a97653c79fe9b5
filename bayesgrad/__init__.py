"""Bayesian graduation of mortality tables.

The public interface is the names in ``__all__``, and those of the modules among them.

Examples
--------
>>> import bayesgrad as bg
>>> fit = bg.graduate(bg.datasets.cnsf(), seed=1)
>>> fit.table().loc[70, ["q", "lower", "upper"]].round(2).tolist()
[0.02, 0.02, 0.02]
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from bayesgrad._version import __version__ as __version__

if TYPE_CHECKING:
    from bayesgrad._interface import *  # noqa: F403
else:
    # NumPy, pandas and xarray take most of a second to load, which the command's help is spared.
    def _load() -> None:
        interface = _import_module("bayesgrad._interface")
        # The list is missing while that module is itself importing from this one.
        if names := getattr(interface, "__all__", None):
            globals().update({name: getattr(interface, name) for name in names}, __all__=names)

    def __getattr__(name: str) -> object:
        _load()
        if name not in globals():
            raise AttributeError(f"module 'bayesgrad' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        _load()
        return list(globals())
