"""What does pooling give the smallest region? The regions are simulated."""

import numpy as np
import pandas as pd

import bayesgrad as bg

LIVES = {"capital": 4000, "north": 1500, "coast": 600, "south": 300, "valley": 100, "islands": 25}
rng, age = np.random.default_rng(1), np.arange(40, 90)
truth = {region: 4e-5 * 1.1**age * rng.lognormal(0, 0.15) for region in LIVES}
frame = pd.concat(
    pd.DataFrame({"region": x, "age": age, "deaths": rng.binomial(n, truth[x]), "exposure": n})
    for x, n in LIVES.items()
)
data = bg.Experience.from_frame(frame, kind="initial", by="region")

fits = {
    "each on its own": bg.graduate(data, seed=1),
    "pooled": bg.HierarchicalLogit(group="region").fit(data, seed=1, inference="laplace"),
}
errors = {
    name: {x: np.abs(fit.table().loc[x].loc[age, "q"] / truth[x] - 1).mean() for x in LIVES}
    for name, fit in fits.items()
}
print("Simulated regions: the mean error in q, against the truth")
print(pd.DataFrame(errors).map("{:.1%}".format).assign(lives=pd.Series(LIVES)))
