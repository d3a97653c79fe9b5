"""Repeat Baeza and Morillas's (2011) simulated contest of wavelets and kernels, and add Bayes.

python examples/wavelets_and_kernels.py [REPLICATIONS] [LIVES]

The paper fixes neither the size of the cohort, nor the scale, nor the boundary rule. Here
wavelets smooth log rates with symmetric ends, and kernels smooth the raw rates.
"""

import sys

import numpy as np
import pandas as pd

import bayesgrad as bg

G, C = 0.999611897, 1.10183797
TRUTH = bg.LifeTable(1 - G ** (C ** np.arange(101) * (C - 1)))
WINS = ["wins_IAM", "wins_IRM", "wins_IACM", "wins_IRCM"]
CLASSICAL = {
    "wavelet db3": bg.Wavelet("db3", levels=3, threshold=0.25),
    "kernel b=2": bg.Kernel(bandwidth=2),
    "kernel b=1": bg.Kernel(bandwidth=1),
}
PUBLISHED = pd.DataFrame([[63, 47, 65, 61], [37, 53, 35, 39], [0, 0, 0, 0]], list(CLASSICAL), WINS)
BAYESIAN = {
    "Whittaker": bg.Whittaker(),
    "recommended": bg.Whittaker(adaptive=True, robust=True, standard="human"),
    "Gompertz (the truth's form)": bg.Law("gompertz"),
}


def main(replications=100, lives=100_000):
    def study(models, draws=0):
        return bg.simulation_study(models, TRUTH, lives, replications, seed=1, draws=draws)

    print(f"{replications} simulated cohorts of {lives:,} lives\n\nPercent of cohorts won")
    measured = (100 * study(CLASSICAL)[WINS]).round().astype(int)
    print(pd.concat({"measured": measured, "published": PUBLISHED}, axis=1).to_string())

    levels = {f"{n} levels": bg.Wavelet("db3", n, 0.25) for n in (1, 2, 3)}
    print("\nAmong wavelets; published: 3 levels won 95% or more")
    print((100 * study(levels)[WINS]).round().astype(int).to_string())

    print("\nWith Bayesian models")
    print(study(CLASSICAL | BAYESIAN, draws=1000).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
