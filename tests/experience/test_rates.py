import numpy as np
import pytest

from bayesgrad.experience._rates import central_from_q, q_from_central


def test_infants_are_not_treated_as_adults():
    q = q_from_central(np.array([0.18925, 0.18925]), np.array([0, 1]))
    assert q == pytest.approx([0.1671, 1 - np.exp(-0.18925)], abs=5e-5)


def test_q_stays_below_one_and_converts_back():
    m, age = np.repeat(np.geomspace(1e-6, 20, 60)[:, None], 2, axis=1), np.array([0, 1])
    q = q_from_central(m, age)
    assert (np.diff(q, axis=0) > 0).all()
    assert q.max() < 1
    np.testing.assert_allclose(central_from_q(q, age), m, rtol=1e-6)
