"""The threshold model: its bands on simulated cohorts, its convergence, its speed and its prior.

python benchmarks/threshold.py bands [REPLICATIONS [INFERENCE]]
python benchmarks/threshold.py priors [INFERENCE]
python benchmarks/threshold.py national DEATHS_1x1.txt EXPOSURES_1x1.txt YEAR
python benchmarks/threshold.py DEATHS_1x1.txt EXPOSURES_1x1.txt
"""

import sys
import warnings

import numpy as np
from _timing import timed

import bayesgrad as bg

AGE, B, C = np.arange(65, 131), 2e-5, 1.11


def cohort(lives, threshold, shape, rng):
    """Return a simulated cohort from 65, followed to 130 at most, and its true omega."""
    scale = 1 / (B * C**threshold)

    def log_survival(x):
        body = -B * (C ** np.minimum(x, threshold) - C**65) / np.log(C)
        left = np.maximum(1 + shape * np.maximum(x - threshold, 0) / scale, 1e-300)
        return body - np.log(left) / shape

    alive = [lives]
    for p in np.exp(log_survival(AGE + 1) - log_survival(AGE)):
        alive.append(rng.binomial(alive[-1], p))
    data = bg.Experience(AGE, -np.diff(alive), alive[:-1])
    return data, threshold - scale / shape if shape < 0 else np.inf


def scores(fit, threshold, omega):
    """Return whether each 95% band holds the truth, two bands' widths, and whether it failed."""
    low, high = (
        fit.posterior[["threshold", "B", "C"]].quantile([0.025, 0.975]).to_dataarray().values.T
    )
    end = fit.omega()
    held = (low <= [threshold, B, C]) & (high >= [threshold, B, C])
    failed = bool(fit.tree["fit_record"]["problem"].item())
    return [*held, end["lower"] <= omega <= end["upper"], failed, *(high - low)[[0, 2]]]


def bands(replications=400, inference="auto"):
    models = {"default": bg.Threshold(), "no departure": bg.Threshold(departure=False)}
    print("lives | model | held: threshold, B, C, omega | failed | mean width: threshold, C")
    for lives in (20_000, 2_000_000):
        for name, model in models.items():
            rows = []
            for seed in range(int(replications)):
                rng = np.random.default_rng(seed)
                threshold = int(rng.integers(88, 99))
                data, omega = cohort(lives, threshold, rng.uniform(-0.3, -0.08), rng)
                rows.append(
                    scores(model.fit(data, seed, 1200, inference=inference), threshold, omega)
                )
            *shares, years, growth = np.mean(rows, axis=0)
            shares = " ".join(f"{share:.0%}" for share in shares)
            print(f"{lives:,} | {name} | {shares} | {years:.2f} {growth:.5f}", flush=True)
    for shape in (0.05, -0.05):
        cohorts = (cohort(2_000_000, 92, shape, np.random.default_rng(n))[0] for n in range(10))
        fits = (bg.Threshold().fit(data, 1, 1200, inference=inference) for data in cohorts)
        finite = [fit.omega()["finite"] for fit in fits]
        print(f"shape {shape:+}: P(finite end) from {min(finite):.3f} to {max(finite):.3f}")


def national(deaths, exposures, year):
    for sex in ("female", "male"):
        data = bg.read_hmd(deaths, exposures).sel(year=int(year), sex=sex, age=slice(65, None))
        crude = -np.expm1(-data.deaths / data.exposure).to_series().loc[65:99]
        for departure in (True, False):
            table = bg.Threshold(departure=departure).fit(data, 1, inference="laplace").table()
            error = table["q"].loc[65:99] / crude - 1
            half = (table["upper"] - table["lower"]) / table["q"] / 2
            print(
                f"{sex}, departure {departure}: q65 {error[65]:+.1%} ± {half[65]:.1%}; from 65 to "
                f"99, rms {np.sqrt((error**2).mean()):.1%} and at most {error.abs().max():.1%}"
            )


def convergence(deaths, exposures):
    cases = {
        "CNSF": bg.datasets.cnsf(),
        "Spanish women, 2019": bg.read_hmd(deaths, exposures).sel(year=2019, sex="female"),
        "simulated": cohort(200_000, 92, -0.15, np.random.default_rng(0))[0],
    }
    for name, data in cases.items():
        runs = [bg.Threshold().fit(data, seed).diagnostics() for seed in range(1, 6)]
        print(
            f"{name}, five seeds: R-hat {max(x['r_hat'] for x in runs):.3f}, bulk ESS "
            f"{min(x['ess_bulk'] for x in runs):,.0f}, {sum(x['divergences'] for x in runs)} "
            "divergences",
            flush=True,
        )


def speed():
    data = bg.datasets.cnsf()
    models = bg.Threshold(), bg.KimeldorfJones(bg.LifeTable(bg.datasets.cnsf_2000_i()))
    times = [[timed(model.fit, data, seed)[0] for model in models] for seed in range(6)]
    ours, theirs = np.median(times[1:], axis=0)
    print(f"warm fit of CNSF: {ours:.1f} s, {ours / theirs:.2f} times Kimeldorf-Jones")


def priors(inference="auto"):
    normal = bg.priors.Normal
    models = {f"shape ~ {x}": bg.Threshold(priors={"shape": x}) for x in (
        normal(0, 0.5), normal(0, 0.1), normal(0, 1), normal(-0.2, 0.1), normal(0.2, 0.1)
    )}  # fmt: skip
    models["no departure"] = bg.Threshold(departure=False)
    models["no overdispersion"] = bg.Threshold(overdispersion=False)
    models["free"] = bg.Threshold(continuous=False)
    models["classical"] = bg.Threshold(continuous=False, overdispersion=False, departure=False)
    for name, model in models.items():
        fit = model.fit(bg.datasets.cnsf(), seed=1, inference=inference)
        annuity = fit.life_table().annuity(85, interest=0.04).mean()
        commonest = fit.posterior["threshold"].to_series().value_counts(normalize=True).head(1)
        print(
            f"{name}: omega {fit.omega().round(2).to_dict()}, annuity at 85 {annuity:.2f}, "
            f"threshold {commonest.round(2).to_dict()}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.DataWarning)
    if task := {"bands": bands, "priors": priors, "national": national}.get(sys.argv[1]):
        warnings.simplefilter("ignore", bg.InferenceWarning)
        task(*sys.argv[2:])
    else:
        convergence(*sys.argv[1:])
        speed()
