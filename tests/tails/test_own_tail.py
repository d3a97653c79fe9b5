from dataclasses import dataclass, field

import numpy as np
import pytest

import bayesgrad as bg
from bayesgrad.tails import Tail, TailDraws
from bayesgrad.tails._base import Drawn


@dataclass(frozen=True)
class Plateau(Tail):
    """q stays at its value before ``start``, until life ends at 115."""

    start: int = 90
    unsaved: object = field(default_factory=lambda: {"ages": np.arange(2), "rule": len})

    def takes_over_at(self, table):
        return self.start

    def draw(self, q, table, age, rng):
        level = q[:, self.start - 1 - table.age[0]]
        later = np.where(age < 114, level[:, None], 1.0)
        return TailDraws(later, {"plateau": level, "omega": np.full(len(q), 115.0)})


@dataclass(frozen=True)
class Underscored(Tail):
    first_age: int = 90
    _replaces = True

    def _first_age(self, cell):
        return min(self.first_age, super()._first_age(cell))

    def _check(self, cell, max_age):
        super()._check(cell, max_age)
        self._need_ages(cell, self.first_age - 1, self.first_age - 1)

    def _draw(self, q, cell, age, rng):
        return Drawn(q[:, [self.first_age - 1 - cell.age[0]]].repeat(age.size, axis=1))


@pytest.fixture(scope="module")
def fit(cnsf):
    return bg.Whittaker().fit(cnsf, seed=1, draws=200)


@pytest.mark.parametrize("tail", [Plateau(), Underscored()], ids=["public", "underscored"])
def test_a_users_tail_closes_and_survives_saving(cnsf, fit, tail, tmp_path):
    bg.Whittaker().fit(cnsf, seed=1, draws=200, tail=tail).save(tmp_path / "own.nc")
    loaded, q = bg.load(tmp_path / "own.nc"), fit.posterior["q"]
    np.testing.assert_array_equal(loaded.posterior["q"].sel(age=110), q.sel(age=89))
    assert f"{type(tail).__name__}(" in repr(loaded)
    assert "replaces the graduated rates from age 90" in repr(loaded)
    again = loaded.close(bg.tails.Logistic()).posterior
    np.testing.assert_array_equal(again["q"].sel(age=99), q.sel(age=99))
    assert set(again) == set(fit.posterior)


def test_its_omega_is_the_end_of_life(fit):
    assert fit.close(Plateau()).omega()["median"] == 115


def test_underscored_methods_override_those_of_any_tail(fit):
    class Halved(bg.tails.Spline):
        def _draw(self, q, cell, age, rng):
            return Drawn(super()._draw(q, cell, age, rng).q / 2)

    whole, half = (fit.close(x).posterior["q"].sel(age=101) for x in (bg.tails.Spline(), Halved()))
    np.testing.assert_allclose(half, whole / 2)
    with pytest.raises(bg.DataError, match="needs ages 104 to 104"):
        fit.close(Underscored(105))


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (lambda q: q, "must return bg.tails.TailDraws"),
        (lambda q: TailDraws(q[:, 1:]), "each age from 100 to 150"),
        (lambda q: TailDraws(q * np.nan), "not between 0 and 1"),
        (lambda q: TailDraws(q + 1), "not between 0 and 1"),
        (lambda q: TailDraws(q, {"level": 0.5}), "one number for each draw"),
        (lambda q: TailDraws(q, {"smoothing": q[:, 0]}), "has a 'smoothing' already"),
    ],
)
def test_a_tail_that_breaks_its_contract_is_told_how(fit, draws, message):
    class Broken(Tail):
        def draw(self, q, table, age, rng):
            return draws(np.full((len(q), age.size), 0.5))

    with pytest.raises(bg.DataError, match=message):
        fit.close(Broken())


def test_a_tail_cannot_leave_a_gap(fit):
    with pytest.raises(bg.DataError, match="takes over at age 105"):
        fit.close(Plateau(105))


def test_a_users_law_extends_a_table():
    ranges = {"k": (1e-3, 1), "n": (1, 10)}
    power = bg.Law.define("power", lambda x, k, n: k * (x / 80) ** n, ranges, gives="q")
    table = bg.LifeTable(0.05 * (np.arange(60, 91) / 80) ** 5, 60).extend(bg.tails.Extend(power))
    assert float(table.q.sel(age=100)) == pytest.approx(0.05 * 1.25**5, rel=0.01)
