"""When read-outs are due.

APScheduler's triggers do the calendar, against our clocks: interval triggers against stress hours, cron
triggers against the injected UTC. Its scheduler, which follows the wall clock, is not used.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.interval import IntervalTrigger

from rig.recipe.settings import Settings
from rig.recipe.values import cron_trigger
from rig.records import RunState, Series

_ORIGIN = datetime(2000, 1, 1, tzinfo=UTC)
"""Stress hours are laid out from here, for the interval trigger."""
_SAME_MOMENT_HOURS = 1e-7


@dataclass(frozen=True)
class Next:
    """A series' next read-out comes at whichever of the two is reached first."""

    stress_hours: float
    time_utc: float

    def is_due(self, stress_hours: float, time_utc: float) -> bool:
        return stress_hours >= self.stress_hours - _SAME_MOMENT_HOURS or time_utc >= self.time_utc


def next_readout(
    settings: Settings, series: Series, served_hours: float, served_utc: float, extra_hours: float = 0.0
) -> Next:
    """The first read-out after the last one served. Any that were missed meanwhile become one."""
    if series == "hot" and not settings.instruments.pulser:
        return Next(math.inf, math.inf)
    after_hours = served_hours + 2 * _SAME_MOMENT_HOURS
    hours = [at for at in settings.value(f"readouts.{series}_at_stress_hours") if at > after_hours]
    if every_hours := settings.value(f"readouts.{series}_every_stress_hours"):
        trigger = IntervalTrigger(hours=every_hours, start_date=_ORIGIN, timezone=UTC)
        fires = trigger.get_next_fire_time(None, _ORIGIN + timedelta(hours=after_hours))
        hours.append((fires - _ORIGIN) / timedelta(hours=1))
    if series == "cooled":
        hours += [at for at in settings.profile.step_ends_hours[:-1] if at > after_hours]
        hours.append(settings.profile.stress_hours + extra_hours)
    time_utc = math.inf
    if line := settings.value(f"readouts.{series}_cron"):
        fires = cron_trigger(line).get_next_fire_time(None, datetime.fromtimestamp(served_utc + 1, UTC))
        time_utc = fires.timestamp() if fires else math.inf
    return Next(min(hours, default=math.inf), time_utc)


def upcoming(settings: Settings, state: RunState) -> dict[Series, Next]:
    """After the baseline. Cooled comes first: when both are due, it stands for both."""
    series: tuple[Series, ...] = ("cooled", "hot")
    ahead_s, found = state.computer_ahead_s, {}  # A cron line means the computer's clock.
    for each in series:
        served_hours, served_utc = state.served_stress_hours[each], state.served_utc[each] + ahead_s
        when = next_readout(settings, each, served_hours, served_utc, state.extra_stress_hours)
        found[each] = Next(when.stress_hours, when.time_utc - ahead_s)
    return found


def due(state: RunState, coming: dict[Series, Next], now_utc: float) -> Series | None:
    """The read-out that was asked for, or whose time has come. `coming` is from `upcoming`."""
    for series, when in coming.items():
        if state.requested == series or when.is_due(state.stress_hours, now_utc):
            return series
    return None


def next_action(settings: Settings, state: RunState, now_utc: float) -> Series | None:
    """The read-out to take now, or None if the stress comes next."""
    if not state.readouts or state.awaiting_table:  # The baseline, or a manual one that has been called.
        return "cooled"
    # A read-out by the calendar waits for new stress, or it would be late for the window of the last one.
    last_readout_utc, removed_utc = state.served_utc.get("hot", 0.0), state.bias_removed_utc
    if removed_utc and removed_utc <= last_readout_utc and state.requested != "cooled":
        return None
    return due(state, upcoming(settings, state), now_utc)


def mark_served(state: RunState, series: Series, time_utc: float) -> None:
    for served in {series, "hot"}:
        # A correction may have lowered the hours, and no read-out is taken twice.
        state.served_stress_hours[served] = max(
            state.stress_hours, state.served_stress_hours.get(served, 0.0)
        )
        state.served_utc[served] = time_utc
        if state.requested == served:
            state.requested = None


def step_after(settings: Settings, served_hours: float) -> int:
    """The index of the step that follows a cooled read-out at these hours."""
    return sum(at <= served_hours + 2 * _SAME_MOMENT_HOURS for at in settings.profile.step_ends_hours[:-1])


def is_complete(settings: Settings, state: RunState) -> bool:
    """The last cooled read-out has been taken."""
    end_hours = settings.profile.stress_hours + state.extra_stress_hours
    return state.served_stress_hours.get("cooled", -1.0) >= end_hours - _SAME_MOMENT_HOURS


def timetable(settings: Settings, after_hours: float = 0.0) -> list[tuple[float, Series]]:
    """The read-outs still to come at known stress hours. Those by cron cannot be placed."""
    table: list[tuple[float, Series]] = []
    while after_hours < settings.profile.stress_hours - _SAME_MOMENT_HOURS:
        cooled = next_readout(settings, "cooled", after_hours, 0.0).stress_hours
        hot = next_readout(settings, "hot", after_hours, 0.0).stress_hours
        table.append((hot, "hot") if hot < cooled - _SAME_MOMENT_HOURS else (cooled, "cooled"))
        after_hours = table[-1][0]
    return table
