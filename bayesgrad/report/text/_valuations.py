"""The short account of a price, and of a portfolio's simulation."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from bayesgrad.actuarial.portfolio._risk import (
    simulations_needed,
    tail_mean,
    upper_quantile,
    variance_split,
)
from bayesgrad.actuarial.pricing._fractional import ASSUMPTIONS
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.report.text._life_tables import column_text, table_text
from bayesgrad.report.text._summary import Summary

_LEVELS = (0.5, 0.9, 0.95, 0.995)
_MOST_ROWS = 30


def money_format(size: float) -> str:
    """Return a format with the digits that matter in amounts of about that size."""
    return "{:,.0f}" if size >= 10_000 else "{:,.2f}" if size >= 100 else "{:,.6f}"


def basis_facts(contents: Contents, attrs: dict[Any, Any]) -> dict[str, str]:
    """Return the table, the interest and the assumption within the year."""
    return {
        "Table": table_text(contents),
        "Closure": contents.closure,
        "Interest": attrs["interest"],
        "Within a year": ASSUMPTIONS[attrs["assumption"]],
    }


def price_summary(
    prices: pd.DataFrame, contract: str, facts: dict[str, str], notes: list[str]
) -> Summary:
    """Return the first rows of a frame of prices."""
    names = [name for name in prices if not name.endswith(("_lower", "_upper"))]
    shown = prices[:_MOST_ROWS]
    facts = {"Contract": "; ".join(contract.splitlines())} | facts
    if len(names) < prices.shape[1]:
        facts["Bands"] = (
            "each figure is a posterior mean; its 95% band allows only for uncertainty in the "
            "rates, not for chance in future deaths"
        )
    if len(prices) > _MOST_ROWS:
        facts["Shown"] = f"the first {_MOST_ROWS} of {len(prices):,} rows"
    text = {name: column_text(shown, name, money_format(shown[name].abs().max())) for name in names}
    return Summary("Expected present value", facts, pd.DataFrame(text).reset_index(), notes)


def risk_table(data: xr.Dataset, levels: tuple[float, ...] = ()) -> pd.DataFrame:
    """Return the value at risk and its tail mean, and any premiums that suffice, by probability."""
    value, benefits, income = (
        data[f"{x}_value"].values for x in ("present", "benefits", "premiums")
    )
    rows = {}
    estimable = [prob for prob in _LEVELS if value.size >= simulations_needed(prob)]
    for prob in sorted({_LEVELS[0], *estimable, *levels}):
        row = {
            "value_at_risk": upper_quantile(value, prob),
            "tail_value_at_risk": tail_mean(value, prob),
        }
        if income.all():
            row["single_premium"] = upper_quantile(benefits, prob)
            row["premium_factor"] = upper_quantile(benefits / income, prob)
        rows[prob] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("probability")


def valuation_summary(
    data: xr.Dataset, contents: Contents, facts: dict[str, str], levels: tuple[float, ...]
) -> Summary:
    """Return the mean, the spread and its sources, and the upper quantiles."""
    split = variance_split(data)
    risk = risk_table(data, levels)
    money = money_format(float(abs(data["present_value"]).max())).format
    source = (
        f"{split['table_share']:.1%} of the variance comes from uncertainty in the table, and the "
        "rest from chance in who dies when"
    )
    facts = facts | basis_facts(contents, data.attrs)
    facts |= {
        "Simulations": f"{data.sizes['simulation']:,}, seed {data.attrs['seed']}",
        "Expected value": f"{money(float(data['expected_value'].mean()))}, benefits less premiums",
        "Std. deviation": f"{money(split['total'] ** 0.5)}; "
        + (
            source
            if split["table"]
            else "all from chance in who dies when, since the table's rates are fixed"
        ),
    }
    text = {
        name.replace("_", " "): risk[name].map(
            "{:.4f}".format if name == "premium_factor" else money
        )
        for name in risk
    }
    table = pd.DataFrame(text).rename(lambda prob: f"{100 * prob:g}%").reset_index()
    return Summary("Present value of a portfolio", facts, table, list(contents.notes))
