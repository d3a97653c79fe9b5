import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg
from bayesgrad.cli._spec import read_spec
from bayesgrad.models._base import recorded_model
from bayesgrad.results._schema import about

NAME, AGE = "heligman_pollard_general", np.arange(10, 90)
HUMP = {"f": "log", "A": (1e-4, 1e-2), "B": (2, 50), "C": (2.7, 3.5), "P": (1, 3)}
OLD_AGE = {"A": (1e-7, 1e-2), "B": (-0.2, -0.02)}


def test_it_holds_the_usual_law():
    terms = [{"B": (3, 12), "C": -0.02, "P": 0.1}, HUMP | {"P": 2}, OLD_AGE]
    values = {"B1": -np.log(5e-4), "A2": 1e-3, "B2": 10, "C2": np.log(21), "A3": 5e-5}
    general = bg.LifeTable.from_law(bg.Law(NAME, terms=terms), 0, 99, **values, B3=-np.log(1.1))
    usual = {"A": 5e-4, "B": 0.02, "C": 0.1, "D": 1e-3, "E": 10, "F": 21, "G": 5e-5, "H": 1.1}
    assert_allclose(general.q, bg.LifeTable.from_law("heligman_pollard", 0, 99, **usual).q)


def test_exact_deaths_give_back_the_terms():
    odds = 2e-3 * np.exp(-8 * np.abs(np.log(AGE) - 3.1) ** 1.6) + 5e-5 * np.exp(0.09 * AGE)
    data = bg.Experience(AGE, 1e7 * odds / (1 + odds), np.full(AGE.size, 1e7))
    result = bg.Law(NAME, terms=[HUMP, OLD_AGE]).estimate(data)
    values = [result[x] for x in ("A1", "B1", "C1", "P1", "A2", "B2")]
    assert_allclose(values, [2e-3, 8, 3.1, 1.6, 5e-5, -0.09], rtol=1e-3)


def test_a_specification_gives_a_model_that_a_fit_records(tmp_path, cnsf):
    spec = tmp_path / "basis.toml"
    spec.write_text(
        f'[model]\nname = "law"\nlaw = "{NAME}"\n'
        "terms = [{ A = [1e-7, 1e-2], B = [-0.2, -0.02] }]"
    )
    law = read_spec(spec).model
    assert law == bg.Law(NAME, terms=[OLD_AGE])
    fit = law.fit(cnsf, seed=1, draws=400)
    # One such term is logistic regression.
    assert fit.posterior["B1"].mean() == pytest.approx(-0.0722771, abs=1e-4)
    assert recorded_model(about(fit.tree)) == law
    assert bg.LifeTable(fit.table()["q"].loc[:90]).extend(bg.tails.Extend(law)).q.size > 100


@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        (NAME, None, "needs a list"),
        (NAME, [3], "term 1 must be a dict"),
        (NAME, [OLD_AGE | {"D": 2}], "no key 'D'"),
        (NAME, [OLD_AGE, {"A": 1}], "term 2 needs a B"),
        (NAME, [OLD_AGE | {"f": "ln"}], "f in term 1 must be one of"),
        (NAME, [{"B": (2, 1)}], "the high of B1"),
        (NAME, [{"B": 1}], "every constant"),
        ("gompertz", [OLD_AGE], "only heligman_pollard_general takes terms"),
    ],
)
def test_bad_terms(name, terms, message):
    with pytest.raises(bg.DataError, match=message):
        bg.Law(name, terms=terms)
