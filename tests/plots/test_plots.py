"""The pictures show the numbers that the tables hold."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import jaxcast as jc
from jaxcast.plots.figures import plot_backtest

IDS = ["small", "$x_1$", "=1+1", r"$\bad{$", "_e", "f", "g", "h"]
AIRLINE = jc.ARIMA((0, 1, 1), (0, 1, 1), 12)


@pytest.fixture(scope="module")
def table():
    months = pl.date_range(date(2015, 1, 1), date(2020, 12, 1), "1mo", eager=True)
    walks = np.random.default_rng(1).normal(size=(len(IDS), 72)).cumsum(1) + 5 * np.sin(
        np.arange(72) * np.pi / 6
    )
    levels = [100, 300, 400, 500, 600, 700, 200, 800]
    return pl.concat(
        pl.DataFrame({"unique_id": name, "ds": months, "y": level + walk})
        for name, level, walk in zip(IDS, levels, walks, strict=True)
    )


@pytest.fixture(scope="module")
def fitted(table):
    return AIRLINE.fit(table)


def lines(axes, label):
    return [line for line in axes.lines if line.get_label() == label]


def test_fan_chart(fitted):
    figure = fitted.plot(6, [95, 50], series="f")
    expected, (axes,) = fitted.predict(6, 95).filter(unique_id="f"), figure.axes
    (line,) = lines(axes, "forecast")
    np.testing.assert_allclose(line.get_ydata(), expected["ARIMA"])
    np.testing.assert_array_equal(line.get_xdata(), expected["ds"].to_numpy())
    (band,) = (x for x in axes.collections if x.get_label() == "95% interval")
    edges = np.r_[expected["ARIMA-lo-95"], expected["ARIMA-hi-95"]]
    np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.sort(edges))
    assert {"50% interval", "95% interval"} < {x.get_text() for x in figure.legends[0].texts}


def test_outliers_and_holidays_are_marked():
    days = pl.date_range(date(2023, 10, 1), date(2023, 12, 22), eager=True)
    y = 100 + np.random.default_rng(2).normal(size=len(days))
    y[20] += 30
    y[50:] += 25
    model = jc.ARIMA((0, 1, 1), period=1, outliers=True, holidays="DE")
    (axes,) = model.fit(pl.DataFrame({"ds": days, "y": y})).plot(3).axes

    def marked(label):
        return [str(line.get_xdata()[0])[:10] for line in lines(axes, label)]

    assert marked("outlier") == ["2023-10-21"] and marked("level shift") == ["2023-11-20"]
    assert lines(axes, "outlier")[0].get_ydata() == y[20]
    assert marked("holiday") == ["2023-10-03", "2023-12-25"]


def test_the_largest_few_are_drawn_and_ids_stay_text(fitted, tmp_path):
    figure = fitted.plot(3, path=tmp_path / "fans.png")  # as mathematics, one id would not parse
    assert [space.get_suptitle().split(":")[0] for space in figure.subfigs] == [*IDS[1:6], "h"]
    assert figure.get_suptitle().startswith("The 6 largest of 8 series")
    assert (tmp_path / "fans.png").read_bytes().startswith(b"\x89PNG")


def test_diagnostics(fitted, table):
    along, acf, _, roots = fitted.plot_diagnostics("g").axes
    process, y = fitted.process("g"), table.filter(unique_id="g")["y"].to_numpy()
    residuals = along.lines[1].get_ydata()
    assert len(residuals) == len(y) and np.isnan(residuals).sum() == 13
    assert np.nanmean(residuals**2) == pytest.approx(1, abs=0.05)
    centred = residuals[13:] - residuals[13:].mean()
    lag_one = acf.collections[0].get_segments()[0][1]
    np.testing.assert_allclose(lag_one, [1, centred[1:] @ centred[:-1] / (centred @ centred)])
    radii = np.hypot(*lines(roots, "MA root")[0].get_data())
    expected = [abs(process.ma[0]), *[abs(process.sma[0]) ** (1 / 12)] * 12]
    np.testing.assert_allclose(np.sort(radii), np.sort(expected))


def test_sensitivity(fitted):
    past, terms = fitted.plot_sensitivity(4, "g").axes
    by_term = fitted.sensitivity(4).filter(unique_id="g", term="ma1")
    np.testing.assert_allclose(lines(terms, "ma1")[0].get_ydata(), by_term["d_forecast"])
    by_value = fitted.sensitivity(4, "observations").filter(unique_id="g", lead=4).tail(48)
    times, slopes = lines(past, "lead 4")[0].get_data()
    np.testing.assert_allclose(slopes, by_value["d_forecast"])
    np.testing.assert_array_equal(times, by_value["observed_at"].to_numpy())


def test_backtest_from_pandas(table):
    df = table.to_pandas()
    cv = AIRLINE.cross_validation(df, 4, n_windows=2, level=90)
    (axes,) = plot_backtest(df, cv.iloc[::-1], "h").axes
    drawn = [line.get_ydata() for line in lines(axes, "forecast")]
    np.testing.assert_array_equal(drawn, cv["ARIMA"].to_numpy()[-8:].reshape(2, 4))
    with pytest.raises(jc.InputError, match="cross_validation"):
        plot_backtest(df, df)


def test_a_failed_series_shows_its_cause(table):
    with pytest.warns(jc.StatusWarning):
        fitted = AIRLINE.fit([table["y"].to_numpy()[:72], np.array([1, 2, np.inf])])
    for figure in (fitted.plot(2), fitted.plot_diagnostics(1), fitted.plot_sensitivity(2, 1)):
        assert figure.subfigs[-1].get_suptitle().startswith("1: failed.")
