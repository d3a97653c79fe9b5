"""The result of ``fit_many``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, printable
from bayesgrad._files import PathLike, check_page_path
from bayesgrad.graduation import Graduation, own_comparison, refits_of, write_report
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Model, call_of
from bayesgrad.report.text._run import Run
from bayesgrad.results._closing import MAX_VALUES
from bayesgrad.studies.many._combine import combine_datasets, combine_trees, grid, without_holes
from bayesgrad.studies.many._groups import Groups


def check_size(values: int, remedy: str) -> None:
    """Refuse to hold more draws in memory than one result may have."""
    if values > MAX_VALUES:
        raise DataError(
            f"the groups make {values:,} values of q, and the limit in memory is {MAX_VALUES:,}; "
            f"ask for fewer draws, or {remedy}"
        )


class Graduations(Mapping[Any, Graduation]):
    """The result of ``fit_many``: a read-only mapping from each group to its ``Graduation``.

    A key is a group's label, or a tuple of labels in the order of ``by``. A group that could not be
    fitted has no key, and is listed in ``failures``. Results saved in a folder are read from it
    each time they are used.

    Examples
    --------
    >>> data = bg.datasets.simulated_population().sel(age=slice(60, 80), year=[2018, 2019])
    >>> fits = bg.fit_many(bg.Whittaker(), data, seed=1, draws=200)
    >>> fits[2019].posterior["q"].dims, fits.combine().posterior["q"].dims
    (('chain', 'draw', 'age'), ('chain', 'draw', 'year', 'age'))
    >>> fits.table().index.names, fits.diagnostics()["passed"].tolist()
    (FrozenList(['year', 'age']), [True, True])
    """

    def __init__(
        self,
        model: Model,
        groups: Groups,
        read: Callable[[int], xr.DataTree],
        failures: Mapping[int, str],
        values_each: int,
    ) -> None:
        self._model, self._groups, self._read = model, groups, read
        self._failures = {groups.key(number): failures[number] for number in sorted(failures)}
        self._failed = {groups.name(number): failures[number] for number in sorted(failures)}
        self._fitted = [number for number in range(len(groups)) if number not in failures]
        self._numbers = {groups.key(number): number for number in self._fitted}
        self._values = values_each * len(self._fitted)

    def _plain(self, key: Any) -> Any:
        return key[0] if isinstance(key, tuple) and len(key) == len(self._groups.by) == 1 else key

    def __getitem__(self, key: Any) -> Graduation:
        if (key := self._plain(key)) in self._failures:
            raise KeyError(f"{key!r} could not be fitted: {self._failures[key]}")
        if key not in self._numbers:
            raise KeyError(f"there is no group {key!r}; there are {listing(map(repr, self), 4)}")
        return self._graduation(self._read(self._numbers[key]))

    def _graduation(self, tree: xr.DataTree) -> Graduation:
        result = Graduation(tree)
        refits_of(result).model = self._model
        return result

    def __contains__(self, key: object) -> bool:
        return self._plain(key) in self._numbers

    def __iter__(self) -> Iterator[Any]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def failures(self) -> Mapping[Any, str]:
        """Why each group that has no result could not be fitted."""
        return MappingProxyType(self._failures)

    def _stacked(self, parts: Sequence[Any]) -> pd.DataFrame:
        """Return each group's frame or record under its labels."""
        if not (by := list(self._groups.by)):
            return pd.DataFrame([parts[0].to_dict()]) if parts[0].ndim == 1 else parts[0]
        if parts[0].ndim == 2:
            return pd.concat(parts, keys=list(self), names=[*by, *parts[0].index.names])
        index = pd.Index(list(self)).set_names(by)
        return pd.DataFrame([part.to_dict() for part in parts], index)

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the graduated rates and their bands, by group and age.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.
        """
        return self._stacked([fit.table(prob) for fit in self.values()])

    def terminal_age(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the median terminal age and its band, with a row for each table.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.
        """
        return self._stacked([fit.terminal_age(prob) for fit in self.values()])

    def diagnostics(self) -> pd.DataFrame:
        """Return the checks on the sampling, such as ``passed``, with a row for each table."""
        return self._stacked([fit.diagnostics() for fit in self.values()])

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Every group's draws, in memory, over the dimensions of the data.

        A label whose groups all failed is left out. Any other group that failed is NaN.
        """
        check_size(self._values, "take the groups one at a time")
        parts = [fit.posterior for fit in self.values()]
        return combine_datasets(parts, grid(self._groups, self._fitted))

    def combine(self) -> Graduation:
        """Return one ``Graduation`` of all the fitted groups, in memory, as ``fit`` gives it.

        A label whose groups all failed is left out. If failures still leave holes, the dimensions
        of ``by`` become one, such as ``year_sex``, so that the result has no empty table.
        """
        check_size(self._values, "take the groups one at a time")
        trees = list(map(self._read, self._fitted))
        return self._graduation(combine_trees(trees, without_holes(self._groups, self._fitted)))

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        interest: float = 0.04,
        standard: LifeTable | None = None,
    ) -> None:
        """Write one report on all the groups, as a web page that names any that failed.

        Parameters
        ----------
        path : path
            The file to write, ending in .html.
        title : str, optional
            The heading of the report.
        interest : float
            The yearly rate of interest for the annuities and sample prices.
        standard : LifeTable, optional
            A table to compare the deaths with; by default the model's own standard, if it has one.
        """
        check_page_path(path)
        fit = self.combine()
        comparison = own_comparison(fit, standard)
        write_report(fit, path, Run(title, interest, failure_lines(self), comparison))

    def __repr__(self) -> str:
        by = f", by {listing(self._groups.by)}" if self._groups.by else ""
        title = f"{len(self):,} of {len(self._groups):,} groups fitted{by}: {call_of(self._model)}"
        lines = failure_lines(self, "  failed at")
        if len(lines) > 8:
            lines[8:] = [f"  and {len(lines) - 8:,} more; see failures"]
        return "\n".join([printable(title), *lines])


def failure_lines(fits: Graduations, start: str = "Not fitted:") -> list[str]:
    """Return a line for each group that could not be fitted, with the reason."""
    return [printable(f"{start} {name}: {reason}") for name, reason in fits._failed.items()]
