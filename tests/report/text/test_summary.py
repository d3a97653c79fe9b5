import numpy as np

import bayesgrad as bg


def test_the_down_weighted_ages_are_always_named(cnsf_fit):
    ratio = cnsf_fit.actual_over_expected()
    for text in (repr(cnsf_fit), cnsf_fit._repr_html_()):
        assert "ages 12, 72, 85 and 86" in text
        assert f"{ratio['all_ages']:.3f} at all ages, {ratio['without_outliers']:.3f} with" in text
    lines = repr(cnsf_fit).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) <= 88


def test_each_group_names_its_own(two_sexes):
    deaths = two_sexes.deaths
    deaths.loc["male", 70] *= 4
    fit = bg.graduate(bg.Experience(deaths["age"], deaths, two_sexes.exposure, "central"), seed=1)
    rows = {line.split()[0]: line.split() for line in repr(fit).splitlines() if line}
    assert (rows["female"][-2], rows["male"][-2]) == ("none", "70")


def test_labels_stay_text(two_sexes):
    labels = {"sex": ["<script>alert(1)</script>", "\x1b[2J$\\frac$"]}
    counts = (array.assign_coords(labels) for array in (two_sexes.deaths, two_sexes.exposure))
    fit = bg.graduate(bg.Experience(np.arange(50, 90), *counts, "central"), seed=1, draws=100)
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    assert "\x1b" not in repr(fit)
    fit.plot().canvas.draw()
