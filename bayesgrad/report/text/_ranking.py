"""A comparison of fits, as text."""

import pandas as pd

from bayesgrad.report.text._summary import Summary


def ranking_summary(ranking: pd.DataFrame) -> Summary:
    """Return the table that ``compare`` gives, with what its columns mean."""
    text = {
        "score": ranking["score"].map("{:,.1f}".format),
        "from best (se)": ranking["difference"].map("{:,.1f}".format)
        + ranking["difference_se"].map(" ({:,.1f})".format),
        "weight": ranking["weight"].map("{:.2f}".format),
        "params": ranking["parameters"].map("{:.1f}".format),
        "smoothness": ranking["smoothness"].map("{:.1e}".format),
        "fails": ranking["tests_failed"].map(lambda names: len(names.split(",")) if names else 0),
    }
    if "terminal_age" in ranking:
        text["terminal age"] = ranking["terminal_age"].map("{:.1f}".format)
    facts = {
        "Score": (
            "how well the fit predicts each age's deaths from the other ages (the leave-one-out "
            "log probability); higher is better"
        ),
        "From best": "the difference from the best score, with its standard error",
        "Weight": "the weight of each fit in the best-predicting average of them",
        "Params": "the effective number of parameters",
        "Smoothness": "the sum of squared third differences of q; smaller is smoother",
        "Fails": "the number of tests failed at the 5% level",
    }
    return Summary("Comparison, best first", facts, pd.DataFrame(text).reset_index(), [])
