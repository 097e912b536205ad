"""An analysis as text for the terminal."""

import sys
import textwrap
from collections.abc import Iterator

import pandas as pd

from analysis.findings.laws import LAW_NAMES, Life, own_figures
from analysis.findings.results import Analysis
from analysis.fitting.empirical import EmpiricalLife
from analysis.fitting.life import LifeFit
from analysis.report import acceleration
from analysis.report.verdict import judge
from analysis.wording import chance, count, fate, fixed, number, percent, printable, rough, with_interval
from rig.cli.output import console
from rig.cli.result_view import print_table, print_warnings

_MOST_DEVICES = 10
_HEADERS = {
    "kind": "Curve",
    "residual_sd": "Scatter",
    "delta_aicc": "ΔAICc",
    "b10_hours": "B10",
    "median_hours": "Median life",
    "ea_ev": "Ea, eV",
    "device": "Device",
    "tau_hours": "τ",
    "life_hours": "Life",
    "status": "Status",
    "temperature_c": "°C",
    "voltage_v": "V",
    "stress_hours": "Stress hours",
    "hours": "Time",
    "tested": "On test",
    "drifted": "Beyond the limit",
    "sudden": "Sudden",
    "failed": "So far",
}


def show_analysis(result: Analysis) -> None:
    result = result.lead
    if result.simulated:
        print("SIMULATED DATA")
    width = min(console().width, 110) if sys.stdout.isatty() else sys.maxsize
    for line in judge(result.measurements, result).lines():
        print(textwrap.fill(printable(line), width))
    print("", *(textwrap.fill(printable(line), width) for line in _summary(result)), sep="\n")
    if not result.too_short:
        _show_tables(result)
    print()
    print_warnings(result.warnings)


def _show_tables(result: Analysis) -> None:
    if (
        len(found := result.readouts)
        and len(found := found[found["drifted"] + found["sudden"] > 0])
        and result.pooled
    ):
        plain = [name for name in ("temperature_c", "voltage_v") if name in found and not result.stresses]
        title = "Failures seen" + f", at the first {_MOST_DEVICES} read-outs with any" * (
            len(found) > _MOST_DEVICES
        )
        _show(
            title,
            found.drop(columns=[*plain, *["drifted"] * result.measurements.is_life_table]).head(
                _MOST_DEVICES
            ),
        )
    if result.life:
        _show_life(result.life)
    for title, table in acceleration.tables(result):
        _show(title, table)
    if result.groups:
        _show("By group", pd.DataFrame([_group_row(name, group) for name, group in result.groups.items()]))
    if result.stresses:
        rows = [
            (level.temperature_c, level.voltage_v, len(level.devices), level.median_hours, formula)
            for level in result.stresses
            for formula in [level.mean_path.formula() if level.mean_path else None]
        ]
        columns = ["°C", "V", "Devices", "Median life", "Mean curve"]
        _show("By stress (the medians are distribution-free)", pd.DataFrame(rows, columns=columns))
    if result.alternatives[["residual_sd", "b10_hours"]].notna().to_numpy().any():
        lives = f" ({LAW_NAMES[result.life.headline.law]} lives)" if result.life else ""
        _show(f"What each degradation curve would give{lives}", result.alternatives.drop(columns="law"))
    if len(paths := result.paths):
        title = "Devices"
        if len(paths) > _MOST_DEVICES:
            paths = paths.sort_values("life_hours", kind="stable").head(_MOST_DEVICES)
            title = f"The first {_MOST_DEVICES} devices{' to fail' if result.limit else ''} (--json has all)"
        if result.limit:
            paths = paths.assign(status=list(map(fate, paths["status"], paths["observed"])))
        _show(title, paths[["device", "y0", "a", "n", "tau_hours", "life_hours", "status"]])


def _summary(result: Analysis) -> Iterator[str]:
    data, unit = result.measurements, f" {result.unit}".rstrip()
    if data.is_life_table:
        seen, devices = result.failures["observed"], len(result.lives)
        yield (
            f"A life table of {count(devices, 'device')}: {count(seen, 'failure')}, "
            f"{count(devices - seen, 'suspension')}"
        )
    else:
        what = f"{data.quantity} ({data.series})" if data.parameter else "values"
        yield (
            f"{count(len(result.paths), 'device')} fitted: {what}{unit and ' in' + unit} over "
            f"{result.time_axis}"
        )
    if result.too_short:
        return
    if (mean := result.mean_path) and result.pooled and not result.stresses:
        errors = "its error cannot be estimated from so few read-outs"
        if mean.has_spare_points:
            errors = f"mean error {fixed(mean.mean_error_pct, 2)} %, RMS {fixed(mean.rms_error_pct, 2)} %"
        errors += "; a poor fit" * bool(result.misfit)
        yield f"Mean curve: {mean.formula()}{unit} ({errors})"
    yield from acceleration.sentences(result)
    if end := result.end_forecast:
        level = with_interval(end.mean, result.unit)
        beyond = (
            "" if end.beyond_limit is None else f", with {count(end.beyond_limit, 'device')} beyond the limit"
        )
        yield f"Forecast:   a mean of {level} at the end, {number(end.hours)} h{beyond}"
    if result.share_within:
        share = with_interval(result.share_within, "%", percent)
        yield f"Good:       {share} at {number(result.at_hours)} {data.time_unit}"


def _group_row(name: str, group: Analysis) -> dict[str, object]:
    return {
        "Group": name,
        "Devices": len(group.measurements.devices),
        "Seen to fail": group.failures["observed"] if len(group.lives) else None,
        "Good, %": group.share_within and with_interval(group.share_within, "", percent),
        "B10": group.life and with_interval(group.life.headline.b10),
        "Distribution": group.life and LAW_NAMES[group.life.headline.law],
        "Ea, eV": group.arrhenius and with_interval(group.arrhenius),
        "Mean curve": group.mean_path.formula()
        if group.mean_path and not (group.stresses or group.life)
        else None,
    }


def _show_life(life: Life) -> None:
    weibull, lognormal, headline = life.weibull, life.lognormal, life.headline
    laws: dict[str, LifeFit | EmpiricalLife] = {"weibull": weibull, "lognormal": lognormal}
    if not life.is_moved_by_fit and not life.empirical.coarse:
        laws["empirical"] = life.empirical
    rows = []
    for name in sorted(laws, key=lambda name: name != headline.law):
        b10, share = own_figures(laws[name], life.at_hours)
        if name == headline.law:
            b10 = headline.b10
        if name == headline.mission_law:
            share = headline.at_mission
        write = percent if name == "empirical" else chance
        rows.append((LAW_NAMES[name], with_interval(b10), share and with_interval(share, "%", write)))
    title = f"Life{life.conditions and ' at '}{life.conditions}, with 95 % intervals; quote the first row"
    _show(
        title, pd.DataFrame(rows, columns=["Distribution", "B10", f"Reliability at {number(life.at_hours)}"])
    )
    print(
        f"Weibull shape {number(weibull.shape)}, scale {rough(weibull.scale)}; "
        f"lognormal μ {number(lognormal.mu, 4)}, σ {number(lognormal.sigma)}"
    )
    projected = life.projected_hours.size
    counts = {"seen beyond the limit": life.counts["crossed"] - projected, "projected to cross": projected}
    counts |= {status.replace("_", " "): n for status, n in life.counts.items() if status != "crossed"}
    print("Devices:", ", ".join(f"{n} {words}" for words, n in counts.items() if n))


def _show(title: str, frame: pd.DataFrame) -> None:
    print_table(title, frame.rename(columns=_HEADERS), others="")
