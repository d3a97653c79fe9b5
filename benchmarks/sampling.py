"""The speed of the main fits in CPU time, alone or beside another checkout of bayesgrad.

    python benchmarks/sampling.py [OTHER_CHECKOUT] [CASE ...]

Each case runs in a new process. Its first fit includes importing and compiling, from whatever is
cached on disk; run it twice for a warm cache. The later fits give the effective draws a second of
the worst q, with tuning and checks counted.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from _groups import groups

import bayesgrad as bg

cnsf = bg.datasets.cnsf
standard = bg.LifeTable(bg.datasets.cnsf_2000_i()["q"])


def regions(count, fewest, most):
    return groups(count, np.random.default_rng(0), fewest, most)[0]


CASES = {
    "kimeldorf_jones": lambda: (bg.KimeldorfJones(standard), cnsf(), {}),
    "laplace": lambda: (bg.KimeldorfJones(standard), cnsf(), {"inference": "laplace"}),
    "two_groups": lambda: (bg.HierarchicalLogit(), regions(2, 200, 200_000), {}),
    "twenty_groups": lambda: (bg.HierarchicalLogit(), regions(20, 15, 1500), {}),
    "threshold": lambda: (bg.Threshold(), cnsf(), {}),
    "surface": lambda: (bg.Whittaker((2, 2)), bg.datasets.simulated_population(), {"draws": 1000}),
}


def measure(name):
    warnings.simplefilter("ignore")
    model, data, options = CASES[name]()
    model.fit(data, seed=0, **options)
    first = time.process_time()
    fit = model.fit(data, seed=1, **options)
    seconds = time.process_time() - first
    verdict = fit.diagnostics()
    rate = np.min(verdict["ess_bulk"]) / seconds
    print(
        f"first fit {first:.1f} s; next {seconds:.2f} s, {rate:,.0f} "
        f"effective draws a second, {np.max(verdict['divergences'])} divergences"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        sys.exit(measure(sys.argv[2]))
    others = [Path(word).resolve() for word in sys.argv[1:] if word not in CASES]
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        for checkout in [Path(__file__).resolve().parents[1], *others]:
            print(f"{name}, {checkout.name}: ", end="", flush=True)
            words = [sys.executable, __file__, "--measure", name]
            done = subprocess.run(
                words, env=os.environ | {"PYTHONPATH": checkout}, capture_output=True, text=True
            )
            print(done.stdout.strip() or done.stderr.strip().splitlines()[-1], flush=True)
