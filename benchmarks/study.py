"""Bias and coverage of a study by amounts, and of a select table, on simulated extracts.

python benchmarks/study.py schemes [--runs 200]
python benchmarks/study.py books TABLE.xml [--runs 100]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesgrad as bg
from bayesgrad.datasets._extracts import scheme_table

FIT = {"draws": 1000, "inference": "laplace"}


def score(draws, truth):
    """Return the relative error, whether the 95% band holds the truth, and its width."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return float(draws.mean()) / truth - 1, lower <= truth <= upper, (upper - lower) / truth


def scheme(seed, members):
    """Score the men of one scheme against their true table by amounts."""
    extract = bg.datasets.simulated_scheme(members, seed).query("sex == 'male'")
    records = bg.Records.from_frame(extract, start="2015-01-01", end="2020-01-01", merge=True)
    truth = scheme_table(male=True, by_amounts=True)
    annuity, data = float(truth.annuity(65, 0.04)), records.experience(amount="pension")
    scores = {}
    for name, each in {"amounts": data, "lives": data.by_lives()}.items():
        table = bg.graduate(each, seed=seed, **FIT).life_table()
        scores[f"annuity by {name}"] = score(table.annuity(65, 0.04), annuity)
    ratio, lower, upper = bg.actual_to_expected(data, truth).iloc[0, 2:]
    return scores | {"A/E by amounts": (ratio - 1, lower <= 1 <= upper, upper - lower)}


def book(seed, policies, truth):
    """Score the 20-year term prices from one book."""
    extract = bg.datasets.simulated_term_book(truth, policies, seed)
    records = bg.Records.from_frame(extract, start="2010-01-01", end="2020-01-01")
    model = bg.Select(truth.select.sizes["duration"])
    table = model.fit(records.experience(by="duration"), seed=seed, **FIT).life_table()
    return {
        f"term at {age}": score(
            table.insurance(age, 0.04, term=20), float(truth.insurance(age, 0.04, term=20))
        )
        for age in (30, 45, 60)
    }


def main():
    """Print the bias with its standard error, the coverage, and the width of the band."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["schemes", "books"])
    parser.add_argument("table", nargs="?", help="a published select table, for books")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--lives", type=int)
    options = parser.parse_args()
    if options.job == "books" and options.table is None:
        parser.error("books need a select table")
    truth = options.table and bg.read_table(options.table)
    rows, start = [], time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bg.InferenceWarning)
        for seed in range(options.runs or (100 if truth else 200)):
            if truth:
                scores = book(seed, options.lives or 100_000, truth)
            else:
                scores = scheme(seed, options.lives or 20_000)
            rows += [(name, *values) for name, values in scores.items()]
    frame = pd.DataFrame(rows, columns=["what", "error", "covered", "width"]).groupby("what")
    summary = frame.mean().assign(error_se=frame["error"].sem())
    print((100 * summary).round(2).to_string())
    failed = sum("failed its checks" in str(each.message) for each in caught)
    print(f"{failed} fits failed their checks; {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main()
