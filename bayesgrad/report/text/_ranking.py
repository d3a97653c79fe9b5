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
        "Score": "the log probability of each age's deaths, given the other ages, summed",
        "Weight": "the share of each fit in the best mixture of them",
        "Fails": "the number of tests failed at the 5% level",
    }
    return Summary("Comparison, best first", facts, pd.DataFrame(text).reset_index(), [])
