import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg


def test_the_picture_shows_the_table(cnsf_fit):
    above, below = cnsf_fit.plot().axes
    table = cnsf_fit.table()
    lines = {line.get_label(): line for line in above.lines}
    np.testing.assert_allclose(lines["Graduated q, 95% band"].get_ydata(), table.loc[:99, "q"])
    assert lines["Extrapolated"].get_xdata()[0] == 99
    points = {bars.get_label(): bars.lines[0].get_xdata().tolist() for bars in above.containers}
    assert points["Down-weighted"] == [12, 72, 85, 86]
    assert len(points["Crude, 95% interval"]) == 88 - 4 - 1
    assert above.get_yscale() == "log"
    assert "12, 72, 85 and 86" in above.get_title("left")

    d, n, q = table.loc[72, ["deaths", "exposure", "q"]]
    residuals = dict(below.collections[0].get_offsets().tolist())
    assert residuals[72] == pytest.approx((d - n * q) / np.sqrt(n * q * (1 - q)))


def test_groups_get_panels_and_can_be_chosen(two_sexes):
    frame = two_sexes.deaths.to_dataframe().assign(exposure=5000)
    years = pd.concat(dict.fromkeys(range(2010, 2017), frame), names=["year"])
    fit = bg.Whittaker().fit(bg.Experience.from_frame(years, by=["year", "sex"]), 1, draws=40)
    assert "first 12 of 14" in fit.plot().get_suptitle()
    assert len(fit.plot(year=2016).axes) == 4
    with pytest.raises(bg.DataError, match="not in the data"):
        fit.plot(sex="other")
    with pytest.raises(bg.DataError, match="not grouped by 'age'"):
        fit.plot(age=60)


def test_no_deaths_can_be_drawn():
    with pytest.warns(bg.DataWarning):
        fit = bg.graduate(bg.Experience(range(5, 15), [0] * 10, [800] * 10), seed=1, draws=400)
    figure = fit.plot()
    figure.canvas.draw()
    assert "No deaths: upper limit" in figure.axes[0].get_legend_handles_labels()[1]
