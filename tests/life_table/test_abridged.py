import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg

FULL = bg.LifeTable.from_law("gompertz", 40, 99, B=0.00003, C=1.1)
ALIVE = FULL.l.values[::5]
Q = 1 - ALIVE[1:] / ALIVE[:-1]
LIVED = FULL.L.values[:-1].reshape(-1, 5).sum(axis=1)
A = (LIVED - 5 * ALIVE[1:]) / -np.diff(ALIVE)
LABELS = [f"{age}-{age + 4}" for age in range(40, 100, 5)]


@pytest.mark.parametrize(
    "build",
    [
        lambda: bg.LifeTable(Q, 40, width=5),
        lambda: bg.LifeTable(pd.Series(Q, LABELS)),
        lambda: bg.LifeTable(Q, 40, width=5, separation=A),
        lambda: bg.LifeTable(Q, 40, width=5, separation=A / 5),
        lambda: bg.LifeTable.from_l(ALIVE, 40, width=[5] * 12 + [1]),
        lambda: bg.LifeTable.from_m(-np.diff(ALIVE) / LIVED, 40, width=5, separation=A),
    ],
)
def test_gompertz_comes_back_from_its_groups(build):
    assert_allclose(build().q[:60], FULL.q, rtol=1e-8)


def test_every_draw_keeps_its_survivors():
    q = np.random.default_rng(0).uniform(0, 0.9, (20, 3))
    q[0, 1] = 0
    table = bg.LifeTable(q, 60, width=[1, 4, 10])
    assert_allclose(table.l.sel(age=[61, 65, 75]), 100_000 * np.cumprod(1 - q, axis=1))


def test_deaths_are_even_in_a_group_that_nobody_outlives():
    assert_allclose(bg.LifeTable.from_l([1000, 500, 0], 90, width=5).d[5:], 100)


def test_separation_by_single_ages_stays_that_of_one_year():
    assert_allclose(bg.LifeTable.from_m([0.1], 90, width=5, separation=0.5).q, 0.1 / 1.05)
    with pytest.raises(bg.DataError, match="from 0 to the number of years in that age group"):
        bg.LifeTable([0.5], 90, width=5, separation=[6])
