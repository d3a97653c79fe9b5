"""The work of ``bayesgrad price``."""

import re
from typing import Any

import pandas as pd

from bayesgrad._errors import DataError, listing, number
from bayesgrad.actuarial.portfolio._policies import product, term_value
from bayesgrad.actuarial.pricing._contracts import Contract
from bayesgrad.actuarial.pricing._interest import YieldCurve, as_curve
from bayesgrad.cli import _common as common
from bayesgrad.cli import _source as source
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.portfolio._read import read_curve, read_policies
from bayesgrad.portfolio._valuation import summary_of
from bayesgrad.report.text._bands import with_bands
from bayesgrad.report.text._summary import hanging
from bayesgrad.report.text._valuations import basis_facts, price_summary, risk_table
from bayesgrad.results._frames import tail_probabilities

_TERMS = ("term", "defer", "frequency")
_OF_ONE = ("product", "age", "amount", *_TERMS, "growth", "due", "immediate", "paying")
_OF_PARTNERS = ("age_gap", "partner_sex")
_OF_MANY = ("seed", "simulations", "prob", "loaded", "policy_column", "policy_sheet", *_OF_PARTNERS)
_ONE_OUTPUTS = ("prices.csv", "prices.png")
_MANY_OUTPUTS = ("risk.csv", "cash_flows.csv", "simulations.csv", "portfolio.png")
_LOADED = "loaded_table.csv"


def ages_from(name: str, given: list[str]) -> list[float]:
    """Return the ages in order, given each as a number or as a span such as 60-70."""
    ages: list[float] = []
    for text in given:
        if span := re.fullmatch(r"([0-9]{1,3})-([0-9]{1,3})", text):
            ages += range(min(ends := list(map(int, span.groups()))), max(ends) + 1)
        elif "," in text:
            raise DataError(
                f"{name} must be one age, such as 60.5, or a span, such as 60-70, not {text!r}; "
                "for several, repeat --age, or give a list in a study's file"
            )
        else:
            age = number(name, term_value(text), 0, 250)
            ages.append(int(age) if age.is_integer() else age)
    return sorted(set(ages))


def price_frame(
    table: LifeTable, contract: Contract, ages: list[float], basis: dict[str, Any], paying: Any
) -> pd.DataFrame:
    """Return a contract's value with its band, and if ``paying`` so many years its premium."""
    columns = {"value": table.value(contract, ages, **basis)}
    if paying is not None:
        years = None if paying == "all" else number("--paying", term_value(paying), 0, 1000)
        columns["yearly_premium"] = table.net_premium(
            ages, paying=years, contract=contract, **basis
        )
    return with_bands(columns.items(), 0.95)


def _one_contract(table: LifeTable, interest: YieldCurve, options: dict[str, Any]) -> None:
    if options["product"] is None or not options["age"]:
        raise DataError("give a file of policies, or --product and --age for one contract")
    terms = {name: term_value(options[name]) for name in _TERMS}
    growth = options["growth"] and common.rate("--growth", options["growth"])
    contract = product(options["product"], **terms, growth=growth, due=not options["immediate"])
    contract *= 1 if options["amount"] is None else options["amount"]
    ages = ages_from("--age", options["age"])
    basis = {"interest": interest, "assumption": options["assumption"]}
    prices = price_frame(table, contract, ages, basis, options["paying"])
    facts = basis_facts(contents_of(table), basis | {"interest": str(interest)})
    summary = price_summary(prices, repr(contract), facts, list(table.notes))

    def draw(new: Any) -> Any:
        from bayesgrad.report.plots._prices import draw_prices

        return draw_prices(prices, f"{summary.facts['Contract']}, at {interest}", new)

    writers = (lambda path: write_csv(prices, path), common.picture(draw))
    files = dict(zip(_ONE_OUTPUTS, writers, strict=True))
    common.finish(summary.text(), options["out"], files, inputs=[options["file"]])


def _portfolio(table: LifeTable, interest: YieldCurve, options: dict[str, Any]) -> None:
    prob = 0.995 if options["prob"] is None else options["prob"]
    tail_probabilities(prob)
    columns = dict(common.pairs("--policy-column", options["policy_column"]))
    portfolio = read_policies(
        options["policies"],
        columns,
        options["policy_sheet"],
        decimal=options["decimal"],
        **{name: options[name] for name in _OF_PARTNERS},
    )
    valuation = portfolio.simulate(
        table, interest, options["seed"], options["simulations"], assumption=options["assumption"]
    )
    data = valuation.simulations
    flows = valuation.cash_flows()

    def draw(new: Any) -> Any:
        from bayesgrad.report.plots._prices import draw_valuation

        return draw_valuation(data, flows, prob, new)

    outputs = (
        lambda path: write_csv(risk_table(data, (prob,)), path),
        lambda path: write_csv(flows, path),
        lambda path: write_csv(data.drop_dims("year").to_dataframe(), path),
        common.picture(draw),
    )
    writers: dict[str, Any] = dict(zip(_MANY_OUTPUTS, outputs, strict=True))
    summary = summary_of(valuation, (prob,)).text()
    if options["loaded"]:
        loaded = valuation.loaded_table(prob)
        writers[_LOADED] = loaded.export
        summary += "\n" + hanging("Loaded table: ", " ".join(loaded.notes[len(table.notes) :]))
    common.finish(summary, options["out"], writers, inputs=[options["file"]])


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    file = options["file"]
    policies = options["policies"]
    interest = options["interest"]
    curve = options["curve"]
    # One argument holds both flags, and a refusal names the one that was given.
    options = options | {"immediate": options["due"] is False}
    with common.plain_messages():
        others, use = (_OF_MANY, "a portfolio") if policies is None else (_OF_ONE, "one contract")
        if given := [x for x in others if options[x] not in (None, []) and options[x] is not False]:
            flags = listing(f"--{name.replace('_', '-')}" for name in given)
            raise DataError(f"only {use} takes {flags}; leave that out")
        if interest is not None and curve is None:
            yield_curve = as_curve(common.rate("--interest", interest))
        elif curve is not None and interest is None:
            yield_curve = read_curve(curve, options["decimal"])
        else:
            raise DataError("give either --interest RATE or --curve FILE")
        inputs = [
            file,
            policies,
            curve,
            *(path for _, path in source.scale_files(options["improve"])),
        ]
        common.check_out(options["out"], (*_ONE_OUTPUTS, *_MANY_OUTPUTS, _LOADED), inputs)
        price = _one_contract if policies is None else _portfolio
        price(source.open_table(file, options), yield_curve, options)
