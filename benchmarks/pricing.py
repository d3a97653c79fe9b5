"""Annuities beside pyliferisk, and the time and memory of a large portfolio.

pip install ".[benchmark]"
python benchmarks/pricing.py
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pyliferisk
from _timing import timed
from threadpoolctl import threadpool_limits

import bayesgrad as bg

AGES = range(20, 100)


def annuities():
    fit = bg.graduate(bg.datasets.cnsf(), seed=1)
    q = fit.posterior["q"]
    per_mille = (1000 * q.values.reshape(4000, -1)).tolist()

    def looped():
        tables = (pyliferisk.Actuarial(nt=[12, *draw], i=0.04) for draw in per_mille)
        return [[pyliferisk.aax(table, age) for age in AGES] for table in tables]

    def ours():
        return fit.life_table().annuity(AGES, interest=0.04).values.reshape(4000, -1)

    slow, quick = ([timed(call) for _ in range(n)] for call, n in ((looped, 3), (ours, 21)))
    np.testing.assert_allclose(quick[0][1], slow[0][1], rtol=1e-9)
    slow, quick = (np.median([seconds for seconds, _ in runs]) for runs in (slow, quick))
    print(f"4,000 draws by 80 ages, table built: {1000 * quick:.1f} ms; pyliferisk {slow:.2f} s")
    print(f"  {slow / quick:.0f} times as fast")


def portfolio(size):
    rng = np.random.default_rng(0)
    product = rng.choice(["annuity", "whole_life", "term_insurance", "endowment"], size)
    annuity, temporary = product == "annuity", np.isin(product, ["term_insurance", "endowment"])
    amount = rng.lognormal(10, 1, size)
    policies = pd.DataFrame(
        {
            "product": product,
            "age": np.where(annuity, rng.uniform(60, 95, size), rng.uniform(20, 65, size)),
            "amount": amount,
            "term": np.where(temporary, rng.integers(5, 31, size), np.nan),
            "frequency": np.where(annuity, 12, 1),
            "premium": 0.02 * amount * ~annuity,
        }
    )
    table = bg.graduate(bg.datasets.cnsf(), seed=1).life_table()
    seconds, _ = timed(lambda: bg.Portfolio(policies).simulate(table, interest=0.04, seed=1))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with threadpool_limits(1):
        annuities()
    times = []
    for size in (10_000, 100_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes = pool.submit(portfolio, size).result()
        times.append(seconds)
        print(f"{size:,} policies by 4,000 draws: {seconds:.1f} s, peak {megabytes:.0f} MB")
    print(f"  ten times the policies take {times[1] / times[0]:.1f} times as long")
