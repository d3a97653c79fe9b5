"""The names that the help lists.

They are written out because the catalogues need NumPy. A test holds the two together.
"""

MODELS = (
    "whittaker",
    "select",
    "relational",
    "kimeldorf_jones",
    "hierarchical_logit",
    "predictive_logit",
    "isotonic",
    "threshold",
    "kernel",
    "moving_average",
    "wavelet",
)
COMPARED = ("recommended", "whittaker", "gompertz", "kernel", "moving_average", "wavelet")
"""The models that ``compare`` fits if it is given none."""
PROJECTIONS = (
    "recommended",
    "lee_carter",
    "apc",
    "cbd",
    "log_linear",
    "polynomial",
    "heligman_pollard",
    "life_expectancy",
    "by_cause",
)
PRODUCTS = (
    "annuity",
    "increasing_annuity",
    "insurance",
    "whole_life",
    "term_insurance",
    "increasing_insurance",
    "decreasing_insurance",
    "endowment",
    "pure_endowment",
)
TAILS = ("human", "logistic", "pareto", "kannisto", "coale_kisker", "spline", "extend", "fixed")
TAIL_HELP = f"One of {', '.join(TAILS)}; with any options, as in fixed:age=110."
