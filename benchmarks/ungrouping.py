"""The expectation of life at birth from five-year groups, less that from single ages.

python benchmarks/ungrouping.py DEATHS_1x1 EXPOSURES_1x1 DEATHS_5x1 EXPOSURES_5x1
"""

import sys

import bayesgrad as bg

if __name__ == "__main__":
    pairs = bg.read_hmd(*sys.argv[1:3]), bg.read_hmd(*sys.argv[3:5])
    chosen = {"year": list(range(1910, 2021, 10)), "sex": ["female", "male"]}
    single, grouped = (bg.graduate(data.sel(**chosen), seed=1, draws=1000) for data in pairs)
    gap = grouped.life_table().expectation(0) - single.life_table().expectation(0)
    print(gap.mean(["chain", "draw"]).to_pandas().round(3), grouped.tree.attrs["inference"])
