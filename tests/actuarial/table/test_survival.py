import numpy as np
import pytest

from bayesgrad.actuarial.table._survival import share_remaining, terminal_age


def test_constant_force_has_a_closed_form():
    mu = np.array([0.01, 0.2, 0.7, 20.0])
    q = np.repeat(-np.expm1(-mu)[:, None], 100, axis=1)
    exact = 30 + np.log(100_000) / mu
    np.testing.assert_allclose(terminal_age(q, 30), [np.inf, *exact[1:]], rtol=1e-8)


def test_certain_death_ends_the_table_there():
    assert terminal_age(np.array([[0.1, 0.0, 1.0, 0.5]]), 60) == 62


def test_share_remaining():
    assert share_remaining(np.array([0.9, 0.9])) == pytest.approx(3 / 5)
    assert share_remaining(np.array([1.0])) == 0
