"""From one row an age and group to arrays with a dimension for each grouping column."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._ages import OLDEST_AGE, age_label, parse_ages
from bayesgrad.experience._validation import as_numbers, describe_group

MAX_CELLS = 20_000_000


def _levels(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's position among the column's sorted labels, and those labels."""
    codes, labels = pd.factorize(frame[name], sort=True)
    if (codes < 0).any():
        raise DataError(f"{name} is missing in row {np.argmin(codes) + 1}; fill it in")
    return codes, np.asarray(labels)


def arrays_from_frame(
    frame: pd.DataFrame,
    by: Sequence[str],
    quantities: Sequence[str] = ("deaths", "exposure"),
    absent: float = 0.0,
    oldest: int = OLDEST_AGE,
) -> tuple[list[str], list[xr.DataArray]]:
    """Return the age labels, and each quantity. A combination with no row gets ``absent``."""
    needed = ["age", *quantities, *by]
    if levels := [name for name in frame.index.names if name in needed and name not in frame]:
        frame = frame.reset_index(levels)
    if missing := [name for name in needed if name not in frame]:
        raise DataError(
            f"the frame has no column {listing(map(repr, missing))}; "
            f"rename its columns, which are {listing(map(repr, frame.columns))}"
        )
    if len(set(needed)) < len(needed) or frame[needed].shape[1] > len(needed):
        raise DataError(
            f"a name among {listing(needed)} is used twice; give each column a different name"
        )

    first, width = parse_ages(frame["age"].tolist(), oldest)
    spans, age_code = np.unique(np.column_stack([first, width]), axis=0, return_inverse=True)
    labels = [age_label(int(start), span) for start, span in spans]
    if (clash := np.flatnonzero(np.diff(spans[:, 0]) == 0)).size:
        raise DataError(
            f"ages {labels[clash[0]]} and {labels[clash[0] + 1]} both appear; give every group "
            "the same ages, or read the groups separately"
        )
    groups = {name: _levels(frame, name) for name in by}
    shape = (*(len(names) for _, names in groups.values()), len(labels))
    if math.prod(shape) > MAX_CELLS:
        raise DataError(
            f"{listing(by)} and age make {math.prod(shape):,} combinations, and the limit is "
            f"{MAX_CELLS:,}; group by fewer columns"
        )
    position = np.ravel_multi_index(
        (*(codes for codes, _ in groups.values()), age_code.ravel()), shape
    )
    if (repeated := pd.Index(position).duplicated()).any():
        row = int(repeated.argmax())
        raise DataError(
            f"age {first[row]}{describe_group({name: frame[name].iloc[row] for name in by})} "
            "appears more than once; add its rows together, or list the columns that tell them "
            "apart in by=[...]"
        )

    def spread(name: str) -> xr.DataArray:
        values = np.full(shape, absent)
        values.flat[position] = as_numbers(name, frame[name], lambda row: f"age {first[row]}")
        return xr.DataArray(
            values, {key: names for key, (_, names) in groups.items()}, [*by, "age"]
        )

    return labels, list(map(spread, quantities))
