import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit, least_squares

from analysis import InputError, analyze, fit_mean_path, fit_paths
from analysis.report import result_sections
from rig.cli.analysis_view import show_analysis

HOURS = np.array([0, 100, 300, 700, 1200, 2000, 3000, 4000.0])
SHAPES = {
    "sqrt": lambda t: np.sqrt(t / 4000),
    "linear": lambda t: t / 4000,
    "power": lambda t: (t / 4000) ** 0.25,
    "log": lambda t: np.log1p(t) / 8,
    "saturating": lambda t: 1 - np.exp(-t / 900),
}


def lot(kind="sqrt", count=12, noise=1.0, seed=0):
    rng = np.random.default_rng(seed)
    start, size = rng.uniform(400, 800, (count, 1)), rng.uniform(150, 350, (count, 1))
    values = rng.normal(start + size * SHAPES[kind](HOURS), noise)
    devices = np.arange(count).repeat(HOURS.size).astype(str)
    return pd.DataFrame({"device": devices, "hours": np.tile(HOURS, count), "value": values.ravel()})


@pytest.mark.parametrize("kind", SHAPES)
def test_auto_finds_the_true_shape_and_does_not_call_it_poor(kind):
    result = analyze(lot(kind), path="auto")
    assert result.fit.kind == kind
    assert not any("Poor fit" in warning for warning in result.warnings)


def test_a_wrong_shape_is_warned_of_with_the_right_one():
    assert any("Try --path linear" in warning for warning in analyze(lot("linear")).warnings)


def test_drift_lost_in_the_scatter_is_warned_of():
    assert any("readings scatter" in warning for warning in analyze(lot(noise=150)).warnings)


@pytest.mark.parametrize(
    ("truth", "kind", "model", "guess"),
    [
        ("power", "power-own", lambda t, y0, a, n: y0 + a * t**n, (600, 30, 0.3)),
        ("saturating", "saturating", lambda t, y0, a, tau: y0 + a * (1 - np.exp(-t / tau)), (600, 200, 800)),
    ],
)
def test_own_shapes_agree_with_scipy(truth, kind, model, guess):
    table = lot(truth, count=4, noise=5)
    fit = fit_paths(table, kind, free_y0=True)
    for i, (_, rows) in enumerate(table.groupby("device")):
        expected = curve_fit(model, rows["hours"], rows["value"], guess)[0]
        assert (fit.y0[i], fit.a[i], fit.shape[i]) == approx(tuple(expected), rel=1e-4)


def test_a_shared_exponent_agrees_with_scipy():
    table = lot("power", count=4, noise=5)
    values = table["value"].to_numpy().reshape(4, -1)
    best = least_squares(
        lambda p: (values[:, :1] + p[:4, None] * HOURS ** p[4] - values).ravel(), [30] * 4 + [0.3]
    )
    fit = fit_paths(table, "power")
    assert [*fit.a, fit.shape[0]] == approx(list(best.x), rel=1e-4)


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_path_has_the_limit_at_its_life(kind, sign):
    table = lot(kind).assign(value=lambda t: sign * t["value"])
    result = analyze(table, path=kind, drift_limit=100)
    at_life = np.diag(result.fit.curves(result.paths["life_hours"]))
    assert at_life == approx(result.paths["y0"].to_numpy() + sign * 100)


def test_y0_is_fitted_for_a_device_without_a_reading_at_zero():
    table = lot(noise=5).drop(index=0)
    fit, rows = fit_paths(table), table[table["device"] == "0"]
    assert (fit.a[0], fit.y0[0]) == approx(tuple(np.polyfit(rows["hours"] ** 0.5, rows["value"], 1)))
    assert fit.y0[1] == table["value"][HOURS.size]


def test_high_devices_dropping_out_do_not_bend_the_mean_path():
    table = lot(count=20, noise=0)
    highest = table[table["hours"] == 0].nlargest(8, "value")["device"]
    left = table[~(table["device"].isin(highest) & (table["hours"] > 300))]
    whole, thinned = fit_mean_path(table), fit_mean_path(left)
    assert (thinned.y0, thinned.a) == approx((whole.y0, whole.a))
    assert list(thinned.points["devices"]) == [20] * 3 + [12] * 5


@pytest.mark.parametrize("jitter", [0.001, 0.5])
def test_devices_read_at_times_of_their_own_share_one_mean_path(jitter):
    table = lot(count=30)
    table["hours"] *= np.random.default_rng(1).uniform(1 - jitter, 1 + jitter, len(table))
    table["value"] = 600 + (1 + table["device"].astype(int) / 29) * table["hours"] ** 0.5
    path = fit_mean_path(table)
    assert (path.y0, path.a) == approx((600, 1.5))
    assert len(path.points) == HOURS.size


def test_the_order_of_rows_does_not_matter():
    table = lot()
    assert fit_mean_path(table.sample(frac=1, random_state=0)).a == approx(fit_mean_path(table).a)


def test_a_baseline_alone_has_no_mean_path():
    assert fit_mean_path(lot().query("hours == 0")) is None
    assert fit_mean_path(lot().iloc[:0]) is None


def test_two_read_outs_cannot_fix_an_exponent():
    result = analyze(lot().query("hours <= 100"), path="power")
    assert result.fit.kind == "sqrt"
    assert any("too few read-outs for the power curve" in warning for warning in result.warnings)


def test_log_log_refuses_values_below_zero():
    with pytest.raises(InputError, match="above zero"):
        fit_paths(lot().assign(value=-1.0), "loglog")


@pytest.mark.parametrize(("kind", "parameters"), [("sqrt", 2), ("exponential", 2), ("power-own", 3)])
def test_a_curve_has_an_error_only_with_more_readings_than_parameters(kind, parameters):
    for times in (parameters, parameters + 1):
        readings = lot().query(f"hours <= {HOURS[times - 1]}")
        mean, devices = fit_mean_path(readings, kind), fit_paths(readings, kind).table()
        errors = [mean.mean_error_pct, mean.rms_error_pct, *devices["rms_error"]]
        assert set(np.isnan(errors)) == {times == parameters}


def test_a_device_that_was_read_twice_has_no_error_though_the_others_have():
    errors = fit_paths(lot(count=3).query("device != '0' or hours <= 100")).table()["rms_error"]
    assert errors.isna().tolist() == [True, False, False]


def test_two_readouts_give_no_error_in_the_report_the_terminal_or_the_json(capsys):
    result = analyze(lot().query("hours <= 100"))
    show_analysis(result)
    for text in (str(next(result_sections.drift(result))), capsys.readouterr().out):
        assert "error cannot be estimated" in text and "0.00 %" not in text
    stored = result.to_json()
    assert stored["mean_path"]["mean_error_pct"] is stored["mean_path"]["rms_error_pct"] is None
    assert {path["rms_error"] for path in stored["paths"]} == {None}
