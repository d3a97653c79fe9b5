"""What a tail must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._cells import Cell


@dataclass(frozen=True)
class Tail(ABC):
    """An immutable description of how a table goes on past its data."""

    @abstractmethod
    def _extend(self, q: Floats, cell: Cell, years: int, rng: np.random.Generator) -> Floats:
        """Return q at the next ``years`` ages, given draws (draw, age) at the cell's ages."""
