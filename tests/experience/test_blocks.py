import numpy as np
import xarray as xr

import bayesgrad as bg
from bayesgrad.experience._blocks import split_blocks
from bayesgrad.experience._tables import split_tables


def test_a_block_is_the_product_of_its_labels_padded_with_zeros():
    coords = {
        "plan": ["b", "a"],
        "sex": ["f", "m"],
        "year": [2020, 2019, 2021],
        "age": [60, 61, 62],
    }
    deaths = xr.DataArray(np.arange(1.0, 37).reshape(2, 2, 3, 3), coords, list(coords))
    deaths[0, 1, 0, -1] = 0
    data = bg.Experience(coords["age"], deaths, 100 * deaths)
    _, men = split_blocks(data, split_tables(data, 1), ["year", "plan"])
    assert (men.joined, men.shape, men.labels) == (("plan", "year"), (2, 3), {"sex": "m"})
    assert (men.tables[0].age.size, men.age.size) == (2, 3)
    np.testing.assert_array_equal(men.deaths.reshape(2, 3, 3), deaths.sel(sex="m"))
    np.testing.assert_array_equal(men.exposure, 100 * men.deaths)
