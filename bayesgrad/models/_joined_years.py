"""What the models of surfaces share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad.experience._blocks import Block


@contextmanager
def determined(block: Block) -> Iterator[None]:
    """Put a failure of a surface's numerics in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise DataError(
            f"the {block.deaths.sum():,.0f} deaths{block.where} leave the surface "
            "undetermined; select the ages and years that have deaths, or use a simpler model"
        ) from None
