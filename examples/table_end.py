"""Where should Mexico's CNSF table end, and what does that do to a pension?"""

import bayesgrad as bg

data = bg.datasets.cnsf()
fit = bg.graduate(data, seed=1)
tails = {
    "cut off at 100": bg.tails.Fixed(100),
    "Coale-Kisker": bg.tails.CoaleKisker(85, 110),
    "human": None,
    "logistic": bg.tails.Logistic(),
    "Kannisto": bg.tails.Kannisto(),
    "Pareto": bg.tails.Pareto(),
}
closures = bg.compare_tails(fit, tails, ages=[65, 85], interest=0.04)
print(closures)

pension = 12_000 * closures.table["annuity_85"]
print(
    f"\nA pension of 12,000 a year at 85 costs from {pension.min():,.0f} to {pension.max():,.0f}."
)

end = bg.Threshold().fit(data, seed=1).omega()
print(f"Life has a limit with probability {end['finite']:.2f}: these data do not settle it.")
