"""The time and memory of a surface, beside one dense Cholesky factorisation of its order.

Usage: python benchmarks/surface.py FILE, where FILE has year, age, deaths and central exposure.
"""

import resource
import sys

import numpy as np
import xarray as xr
from _timing import timed
from scipy import linalg
from threadpoolctl import threadpool_limits

import bayesgrad as bg

MODEL = bg.Whittaker(order=(2, 2))


def seconds(call):
    return timed(call)[0]


def fit_time(data, repeats, model=MODEL):
    return min(seconds(lambda: model.fit(data, seed=1, draws=1000)) for _ in range(repeats))


def dense_time(order):
    matrix = np.asfortranarray(np.eye(order) + 1e-4)
    return seconds(lambda: linalg.cholesky(matrix, True, overwrite_a=True, check_finite=False))


def longer(data, times):
    """Return simulated deaths on the fitted surface, run forwards and backwards in turn."""
    mean = np.exp(MODEL.estimate(data)["log_mu"].values) * data.exposure.values
    mean, lives = (
        np.concatenate([x[:: (-1) ** turn] for turn in range(times)])
        for x in (mean, data.exposure.values)
    )
    exposure = xr.DataArray(lives, {"year": np.arange(len(lives)), "age": data.deaths["age"]})
    deaths = exposure.copy(data=np.random.default_rng(1).poisson(mean))
    return bg.Experience(exposure["age"], deaths, exposure, "central")


if __name__ == "__main__":
    data = bg.read(sys.argv[1], kind="central")
    with threadpool_limits(1):
        ours = fit_time(data, 3)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        dense = min(dense_time(data.deaths.size) for _ in range(3))
        full = bg.Whittaker((2, 2), adaptive=True, robust=True)
        times = {
            "estimate": seconds(lambda: MODEL.estimate(data)),
            "1,000 draws": ours,
            "adaptive and robust": fit_time(data, 1, full),
        }
        print(f"one dense factorisation in SciPy: {dense:.2f} s")
        for name, time in times.items():
            print(f"{name}: {time:.2f} s, {time / dense:.2f} times that")
        print(f"peak memory of the plain fit: {memory:.0f} MB")
        long, short = fit_time(longer(data, 10), 1), fit_time(longer(data, 1), 3)
        print(f"ten times the years: {long:.1f} s against {short:.2f} s, {long / short:.1f} times")
