"""Run folders written directly, for the tests that need no controller."""

import math

import numpy as np

from rig.recipe.config_file import CONFIG_COPY, load_config
from rig.records import Column, Flag, Header, Readout, RunState, Sample
from rig.store.hours import carried_hours
from rig.store.journal import Journal, create_journal

START_UTC = 1_800_000_000.0  # 2027-01-15 08:00 UTC
CONFIG = """
[profile]
temperature_c = 135.0
voltage_v = 600.0
stress_hours = 216.0
[devices]
count = {count}
{devices}
[instruments.oven]
driver = "eurotherm"
[instruments.supply]
driver = "genesys"
"""


def hours_with(count, *checks, **first_device):
    """As the state stores them."""
    hours = carried_hours(RunState(0.0), count)
    hours.proof[: len(checks)] = checks
    for row, value in first_device.items():
        getattr(hours, row)[0] = value
    return hours.to_bytes()


class WrittenRun:
    """A run under stress. It counts as alive for as long as the test holds `owning_folder`."""

    def __init__(
        self, folder, count=4, config="", ids=None, simulated=True, devices="", unproven=(), text=""
    ):
        folder.mkdir(parents=True)
        self.folder, self.count, self.now_utc = folder, count, START_UTC
        text = text or CONFIG.format(count=count, devices=devices) + config
        (folder / CONFIG_COPY).write_text(text, "utf-8")
        header = Header(
            config_text=text,
            config_path=str(folder.parent / "bench.toml"),
            settings=load_config(folder / CONFIG_COPY).settings.model_dump(),
            device_ids=ids or [str(position) for position in range(1, count + 1)],
            serials=[""] * count,
            operator="Ada",
            lot="L7",
            simulated=simulated,
            software_version="test",
            started_utc=START_UTC,
            unproven=list(unproven),
        )
        self.ids = header.device_ids
        self.state = RunState(
            START_UTC, phase="stress", bias="on", temperature_c=135.2, voltage_v=600.1, current_a=0.004
        )
        create_journal(folder, header, self.state)
        # Commits are grouped, as in a rehearsal.
        self.journal = Journal(folder, self.state, lambda: self.now_utc, bench=dict)

    def sample(
        self, after_s=10.0, temperature_c=135.0, voltage_v=600.0, peak_a=0.004, leakage_a=50e-6, board_c=None
    ):
        self.now_utc += after_s
        scan = None if leakage_a is None else np.full(self.count, leakage_a, "<f4").tobytes()
        board = board_c and np.array(board_c, "<f4").tobytes()
        self.journal.sample(
            Sample(self.now_utc, "stress", 0.0, 0.0, temperature_c, voltage_v, 0.004, peak_a, 0, scan, board)
        )

    def readout(self, kind, hours, y0_mv=500.0, a=2.0, missing=(), **more):
        """Device n reads y0 + 10·n + a·√hours."""
        values = [
            None if n in missing else (y0_mv + 10 * n + a * math.sqrt(hours)) / 1000
            for n in range(1, self.count + 1)
        ]
        empty = Column([None] * self.count, [4] * self.count)
        column = Column(values, [int(value is None) for value in values])
        self.state.readouts += 1
        self.journal.readout(
            Readout(
                kind,
                self.now_utc,
                hours / 74,
                30.0,
                None,
                [hours] * self.count,
                column,
                empty,
                empty,
                [],
                [],
                **more,
            )
        )
        self.journal.commit()

    def table(self, stress_hours, parameters):
        """A manual read-out of {(name, unit): values}, with no U_CE,sat."""
        self.state.parameter_units |= dict(parameters.keys())
        by_name = {name: values for (name, _), values in parameters.items()}
        self.readout("manual", 74 * stress_hours, missing=range(self.count + 1), parameters=by_name)

    def prove(self, *checks, **first_device):
        """The first positions' last bias checks, and rows of `Hours` for the first device."""
        self.state.scan_noise_a = 1e-7
        self.state.hours = hours_with(self.count, *checks, **first_device)
        self.journal.commit()

    def event(self, kind, message, device="", **detail):
        self.journal.event(kind, message, device, **detail)
        self.journal.commit()

    def flag(self, position, kind, message=None):
        device = self.ids[position - 1]
        self.state.flags.append(Flag(position, kind))
        message = message or f"Device {device} showed {kind}."
        self.event("creep" if kind == "creep" else "flag", message, device, flag=kind)

    def finish(self, outcome="complete"):
        self.state.phase, self.state.outcome, self.state.bias = "finished", outcome, "off"
        self.state.verified_safe = True
        self.event("finished", f"The run is {outcome}.", outcome=outcome, safe=True)
