import numpy as np
import pytest

from bayesgrad.inference.gaussian.solvers._bordered import Design, Differences, Precision, Prior


# The larger batch is substituted a row at a time, and the smaller by LAPACK.
@pytest.mark.parametrize("batch", [2, 160])
@pytest.mark.parametrize("shared", [0, 3])
@pytest.mark.parametrize("own", [None, (12,), (2, 6, 4)])
def test_agrees_with_dense_algebra(own, shared, batch):
    rng = np.random.default_rng(0)
    design = Design(np.zeros(12), own and rng.uniform(1, 2, own), rng.normal(size=(shared, 12)), 2)
    size, own_size = design.size, design.own_size
    direct, weight = rng.uniform(0.1, 1, (batch, size)), rng.uniform(0, 9, (batch, 12))
    smoothing, force = rng.uniform(1, 50, (batch, own_size - 2)), rng.normal(size=(batch, size))
    smoothing[:, own_size // 2 - 2 : own_size // 2] = 0  # No penalty links the two tables.
    prior = Prior(direct, (Differences(slice(own_size), 2, smoothing),), np.zeros(batch))
    precision = Precision.of(design, prior.matrices(design), weight)

    shapes, k = design.matrix().toarray(), np.diff(np.eye(size)[:own_size], 2, axis=0)
    dense = direct[:, None] * np.eye(size) + (k.T * smoothing[:, None]) @ k
    dense += (shapes * weight[:, None]) @ shapes.T
    inverse, log_determinant = np.linalg.inv(dense), np.linalg.slogdet(dense)[1]
    np.testing.assert_allclose(precision.solve(force), (inverse @ force[..., None])[..., 0])
    np.testing.assert_allclose(precision.variance(), (inverse @ shapes * shapes).sum(axis=1))
    np.testing.assert_allclose(precision.log_determinant, log_determinant)
    draws, log_density = precision.draw(3, rng)
    length = np.einsum("mji,jik,mjk->mj", draws, dense, draws)
    np.testing.assert_allclose(log_density, (log_determinant - length) / 2)
