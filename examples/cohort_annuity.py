"""What do future improvements add to an annuity? The population is simulated."""

import bayesgrad as bg

data = bg.datasets.simulated_population().sel(age=slice(60, 99))
years = bg.project(data, horizon=45, seed=1).life_table()
print("Simulated population: an annuity-due of 1 at age 65 in 2020, at 3%")
for name, table in {
    "on the rates of 2020": years.sel(year=2020),
    "following the cohort": years.cohort(born=1955),
}.items():
    price = table.annuity(65, interest=0.03)
    low, high = price.quantile([0.025, 0.975])
    print(f"  {name} {price.mean():.2f}  (95% band {low:.2f} to {high:.2f})")
