"""Hypothesis drives operator commands, faults and power cuts against the safety rules.

The real controller runs in a thread, on a virtual clock that only the test moves.
"""

import shutil
import tempfile
import threading
from pathlib import Path
from queue import Queue

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import simulators
from benchmarks.benches import PowerCut
from rig.host.clock import VirtualClock
from rig.runs import rehearsal
from rig.runs.resuming import resume_run
from rig.runs.starting import start_run
from rig.store import commands
from rig.watching import command_desk
from tests.rig.short_runs import QUIET, short_config

COUNT = 5
CONFIG = short_config(
    devices={"count": COUNT},
    profile={"stress_hours": 1.0, "soak_s": 30.0},
    readouts={"hot_every_stress_hours": 0.1},
    recovery={"settle_s": 10.0},
)
DURATIONS_S = st.sampled_from([0.4, 4, 40, 400, 2000])


class Operators(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.until_s, self.cut, self.thread = 0.0, False, None
        self.go, self.stopped = threading.Semaphore(0), Queue()
        self.faulty, self.tripped = set(), set()
        machine = self

        class Gated(VirtualClock):
            def sleep(self, seconds):
                super().sleep(seconds)
                if self.now() >= machine.until_s and not machine.cut:
                    machine.stopped.put(None)
                    machine.go.acquire()
                if machine.cut:
                    raise PowerCut

        class Unattended(rehearsal.Rehearsal):
            def __init__(self, *arguments, **keywords):
                super().__init__(*arguments, **keywords)
                machine.rehearsal, machine.state = self, self._state

            def acknowledges(self, hold, clear_s):
                return False

        self.patch = pytest.MonkeyPatch()
        self.patch.setattr(rehearsal, "VirtualClock", Gated)
        self.patch.setattr("rig.runs.opening.Rehearsal", Unattended)
        self.patch.setattr("rig.runs.resuming.Rehearsal", Unattended)
        self.patch.setattr(command_desk, "_LOOK_EVERY_S", 0.0)
        # No commit by the wall clock, so that a power cut goes back to the same moment each time.
        self.patch.setattr("rig.store.journal._GROUP_S", 1e9)
        self.launch(lambda: start_run(CONFIG, self.folder, rehearsal.Script(), QUIET), 2600)

    def launch(self, controller, for_s):
        def body():
            try:
                controller()
            except BaseException as error:
                self.stopped.put(None if isinstance(error, PowerCut) else error)
            else:
                self.stopped.put(None)

        self.until_s, self.cut = for_s, False
        self.thread = threading.Thread(target=body, daemon=True)
        self.thread.start()
        self.await_stop()

    def await_stop(self):
        if error := self.stopped.get(timeout=120):
            raise error

    def pull_plug(self):
        if self.thread and not self.state.outcome:
            self.cut = True
            self.go.release()
        self.thread.join(120)
        self.go, self.stopped = threading.Semaphore(0), Queue()

    def running(self):
        return self.state.outcome is None

    def inject(self, kind, **more):
        self.rehearsal.bench.inject(simulators.Fault(0.0, kind, **more))

    @rule(seconds=st.sampled_from([0.05, 1, 12, 100, 400, 1500]))
    def time_passes(self, seconds):
        if self.running():
            self.until_s = self.rehearsal.clock.now() + seconds
            self.go.release()
            self.await_stop()

    @precondition(running)
    @rule(
        action=st.sampled_from(["pause", "resume", "resume", "resume", "measure", "note"]), then_s=DURATIONS_S
    )
    def operator_commands(self, action, then_s):
        commands.post(self.folder, commands.Command(action))
        self.time_passes(then_s)

    @precondition(lambda self: self.running() and self.state.readouts > 2)
    @rule()
    def operator_aborts(self):
        commands.post(self.folder, commands.Command("abort"))
        self.time_passes(1500)
        assert self.state.outcome

    @precondition(running)
    @rule(kind=st.sampled_from(simulators.BENCH_FAULTS), duration_s=DURATIONS_S, then_s=DURATIONS_S)
    def bench_fails(self, kind, duration_s, then_s):
        self.inject(kind, duration_s=duration_s)
        self.time_passes(then_s)

    @precondition(running)
    @rule(
        kind=st.sampled_from(["link_down", "late_reply", "garbled_reply"]),
        role=st.sampled_from(["oven", "supply", "meter", "switch", "pulser"]),
        duration_s=DURATIONS_S,
    )
    def link_fails(self, kind, role, duration_s):
        self.inject(kind, instrument=role, duration_s=duration_s)

    @precondition(running)
    @rule(
        kind=st.sampled_from(["short", "runaway", "open", "stuck_relay", "noise_spike"]),
        device=st.integers(1, COUNT),
    )
    def device_fails(self, kind, device):
        self.inject(kind, device=device)
        if kind in ("short", "runaway", "open"):
            self.faulty.add(device)

    @precondition(running)
    @rule()
    def power_is_cut_and_a_service_resumes(self):
        self.pull_plug()
        self.tripped = set()  # A rehearsal's bench goes back to the last commit too.
        self.launch(lambda: resume_run(self.folder, QUIET, unattended=True), 200)

    @invariant()
    def the_referee_has_seen_nothing(self):
        assert self.rehearsal.bench.truth()["violations"] == []

    @invariant()
    def off_means_off(self):
        truth = self.rehearsal.bench.truth()
        if self.state.bias == "off":
            assert not truth["supply_on"] and truth["bus_volts"] <= 10.5
        if self.state.phase in ("hold", "finished"):
            assert self.state.bias != "on"

    @invariant()
    def only_faulty_devices_trip_and_they_stay_tripped(self):
        assert self.tripped <= self.state.tripped <= self.faulty
        self.tripped = self.state.tripped

    @invariant()
    def hours_are_earned(self):
        truth = self.rehearsal.bench.truth()
        assert self.state.stress_hours <= truth["stress_hours"] + len(truth["faults"]) * 30 / 3600 + 1e-4

    def teardown(self):
        self.pull_plug()
        self.patch.undo()
        shutil.rmtree(self.folder)


TestOperators = Operators.TestCase
TestOperators.settings = settings(
    max_examples=25,
    stateful_step_count=30,
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
