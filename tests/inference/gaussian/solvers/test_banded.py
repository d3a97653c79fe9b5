import numpy as np
import pytest

from bayesgrad.inference.gaussian.solvers._banded import (
    BandedCholesky,
    penalty_band,
    penalty_product,
)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("batch", [1, 3])
def test_agrees_with_dense_algebra(order, batch):
    rng, size = np.random.default_rng(order), 17
    h, weight = rng.uniform(1, 50, (batch, size - order)), rng.uniform(0.1, 5, (batch, size))
    vector = rng.normal(size=(batch, size))
    k = np.diff(np.eye(size), order, axis=0)
    factor = BandedCholesky.of(penalty_band(h, order), weight)
    root = factor.colour(np.repeat(np.eye(size)[:, None], batch, axis=1))
    for j in range(batch):
        penalty = k.T @ np.diag(h[j]) @ k
        inverse = np.linalg.inv(penalty + np.diag(weight[j]))
        np.testing.assert_allclose(penalty_product(h, vector, order)[j], penalty @ vector[j])
        np.testing.assert_allclose(factor.solve(vector)[j], inverse @ vector[j])
        np.testing.assert_allclose(factor.inverse_diagonal()[j], np.diag(inverse))
        np.testing.assert_allclose(root[:, j].T @ root[:, j], inverse, atol=1e-12)
        assert factor.log_determinant()[j] == pytest.approx(-np.linalg.slogdet(inverse)[1])


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        BandedCholesky.of(penalty_band(np.zeros((1, 4)), 1), np.zeros((1, 5)))
