"""Which ages of Mexico's CNSF experience are wrong, and what do they do to a price?"""

import bayesgrad as bg

data = bg.datasets.cnsf()
robust = bg.graduate(data, seed=1)
print("The ages that lie far off the curve:")
print(robust.outliers().round(2))

plain = bg.Whittaker().fit(data, seed=1)
print("\nOne year's insurance of 100,000 at age 72, at 4%:")
for name, fit in {"taking every age as it is": plain, "down-weighting those ages": robust}.items():
    price = 100_000 * fit.life_table().insurance(72, interest=0.04, term=1)
    low, high = price.quantile([0.025, 0.975])
    print(f"  {name:26} {price.mean():6,.0f}  (95% band {low:,.0f} to {high:,.0f})")
