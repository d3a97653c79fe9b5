"""How often the baselines' 95% bands hold a known curve, and the tests reject a true model.

python benchmarks/baselines.py [REPLICATIONS]
"""

import sys

import numpy as np
import pandas as pd
from _truths import each_age, gompertz, heligman_pollard

import bayesgrad as bg

BASELINES = {
    "Kernel()": bg.Kernel(),
    'Kernel(scale="log")': bg.Kernel(scale="log"),
    "MovingAverage()": bg.MovingAverage(),
    "Wavelet()": bg.Wavelet(),
    "Wavelet(threshold=None)": bg.Wavelet(threshold=None),
}


def coverage(replications):
    found = {}
    for law, first, last in ((gompertz, 55, 95), (heligman_pollard, 0, 100)):
        truth = bg.LifeTable(law(np.arange(first, last + 1)), first)
        for lives in (1000, 50_000):
            study = bg.simulation_study(BASELINES, truth, lives, replications, seed=0, draws=400)
            found[law.__name__, lives] = 100 * study["coverage"]
    return pd.DataFrame(found).round()


def rejections(replications):
    age, rng = np.arange(40, 90), np.random.default_rng(0)
    truth = bg.LifeTable(gompertz(age), 40)
    checks = {
        "given table": truth.checks,
        "Gompertz fit": lambda data: bg.Law("gompertz").fit(data, rng, 1000, max_age=90).checks(),
        "Whittaker fit": lambda data: bg.Whittaker().fit(data, rng, 1000, max_age=90).checks(),
        "moving average": lambda data: bg.MovingAverage().fit(data, rng, 1000, max_age=90).checks(),
    }
    samples = [each_age(age, truth.q.values, 5000, rng) for _ in range(replications)]
    p_values = {
        name: pd.DataFrame(check(x)["p_value"] for x in samples) for name, check in checks.items()
    }
    return pd.DataFrame(
        {k: 100 * (p.dropna(axis=1) < 0.05).mean() for k, p in p_values.items()}
    ).round(1)


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    print(f"Percent covered\n{coverage(replications).to_string()}", flush=True)
    print(f"\nPercent of true models rejected at 5%\n{rejections(6 * replications).to_string()}")
