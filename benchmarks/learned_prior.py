"""The default's error and coverage on countries and insured tables that its prior has not seen.

python benchmarks/learned_prior.py HMD_FOLDER [SAMPLES]

The countries, and the families of insured tables, are split in three. Each third is scored with a
prior learned from the other two. Errors are root mean squares in log mu, of the posterior mean.
It needs pymort, as learn_prior.py does.
"""

import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from _corpus import AGE, LAST_INSURED_AGE, countries, insured, national, read_country
from learn_prior import learn

import bayesgrad as bg
from bayesgrad.laws import _human
from bayesgrad.terms._human import _normal

FOLDS = 3
YEARS = [1979, 1989, 1999, 2009, 2013]
SPANS = [(20, 64), (55, 80), (55, 90)]
FEWEST_DEATHS = 100_000
"""A smaller table's own rates are too noisy to stand for the truth."""
EARLIER = bg.Whittaker(adaptive=True, robust=True)


def log_mu(q):
    return np.log(-np.log1p(-np.asarray(q)))


def score(table, truth, age):
    age = age[np.isfinite(truth[age])]
    mean, lower, upper = log_mu(table.loc[age, ["q", "lower", "upper"]]).T
    error, covered = mean - truth[age], (lower <= truth[age]) & (truth[age] <= upper)
    return {"error": np.sqrt(np.mean(error**2)), "bias": error.mean(), "covered": covered.mean()}


def trial(design, age, deaths, exposure, truth, rng, within):
    """Yield the scores of one sample: within its ages if asked, and outside them."""
    data = bg.Experience(age, deaths, exposure, kind="central")
    fit = bg.graduate(data, rng, 1000, min_age=0, inference="laplace")
    table = fit.table()
    earlier = EARLIER.fit(data, rng, 1000, bg.tails.Logistic(), inference="laplace").table()
    scored = {"within": age} if within else {}
    if age[-1] < 100:
        scored["later"] = AGE[age[-1] + 1 : 101]
    if (age[0], age[-1]) == SPANS[-1]:
        scored["20-54"] = AGE[20:55]
    for name, ages in scored.items():
        row = {"design": design, "at": name} | score(table, truth, ages)
        row["noted"] = "contradicts_prior" in fit.tree["fit_record"]["note_kinds"].item()
        if name != "20-54":
            row["earlier"] = score(earlier, truth, ages)["error"]
        if name == "within":
            error = log_mu(bg.Whittaker().estimate(data)["q"]) - truth[age]
            row["reml"] = np.sqrt(np.mean(error[np.isfinite(error)] ** 2))
        yield row


def national_trials(deaths, exposure, rng):
    for size in (500, 5000, 30_000):
        share = size / deaths.sum()
        kept = rng.binomial(deaths, share)
        rest = np.log((deaths - kept) / ((1 - share) * exposure))
        yield from trial(f"nations 0-100, {size}", AGE[:101], kept, share * exposure, rest, rng, 1)
    for first, last in SPANS:
        age, truth = AGE[first : last + 1], np.log(deaths / exposure)
        share = min(rng.choice([1000, 5000, 20_000]) / deaths[age].sum(), 1)
        kept = rng.binomial(deaths[age], share)
        yield from trial(f"nations {first}-{last}", age, kept, share * exposure[age], truth, rng, 0)


def insured_trials(tables, samples, rng):
    for first, last in SPANS:
        age = AGE[first : last + 1]
        whole = [x for x in tables if np.isfinite(x.log_hazard[first : LAST_INSURED_AGE + 1]).all()]
        weight = np.array([table.weight for table in whole])
        for at in rng.choice(len(whole), samples, p=weight / weight.sum()):
            truth = whole[at].log_hazard
            exposure = np.exp(-4.5 * ((age - age.mean()) / age.size) ** 2)
            exposure *= rng.choice([300, 1000, 5000, 20_000]) / (exposure @ np.exp(truth[age]))
            deaths = rng.poisson(exposure * np.exp(truth[age]))
            yield from trial(f"insured {first}-{last}", age, deaths, exposure, truth, rng, 1)


def large_tables(folder, code):
    data = read_country(folder, code).sel(age=slice(0, 100))
    for table in (data.sel(sex=sex, year=year) for sex in ("female", "male") for year in YEARS):
        if table.deaths.sum() > FEWEST_DEATHS:
            yield table.deaths.values.round().astype(int), table.exposure.values


def validate(nations, tables, large, samples):
    codes = sorted(large, key=lambda code: (not large[code], code))
    rng, rows = np.random.default_rng(1), []
    for fold in range(FOLDS):
        left_out = {x.family for x in tables if zlib.crc32(x.family.encode()) % FOLDS == fold}
        left_out |= set(codes[fold::FOLDS])
        with tempfile.TemporaryDirectory() as scratch:
            _human.FILE = Path(scratch, "human.npz")
            kept = ([x for x in part if x.family not in left_out] for part in (nations, tables))
            learn(*kept, _human.FILE)
            _human.human_prior.cache_clear()
            _normal.cache_clear()
            _human.human_prior()
        for code in codes[fold::FOLDS]:
            for deaths, exposure in large[code]:
                rows += national_trials(deaths, exposure, rng)
        rows += insured_trials([x for x in tables if x.family in left_out], samples, rng)
    return pd.DataFrame(rows)


def show(results):
    results = results.assign(mean_ratio=results["error"] / results["reml"])
    results = results.assign(earlier_ratio=results["earlier"] / results["reml"])
    overall = results.assign(design=results["design"].str[:7] + " all")
    groups = pd.concat([results, overall]).groupby(["at", "design"])
    summary = groups.mean().assign(samples=groups.size())
    print(summary.assign(ratio_of_means=summary["error"] / summary["reml"]).round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    folder, samples = sys.argv[1], int(sys.argv[2]) if len(sys.argv) == 3 else 30
    warnings.simplefilter("ignore")
    large = {code: list(large_tables(folder, code)) for code in countries(folder)}
    show(validate(list(national(folder)), insured(), large, samples))
