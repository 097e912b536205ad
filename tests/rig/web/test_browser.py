import os
import re
import signal
import subprocess
import threading

import pytest
import uvicorn
from playwright.sync_api import expect

from analysis.sources.run_format import BiasCheck
from benchmarks.benches import config_text
from rig.host.locks import owning_folder
from rig.store.journal_reader import read_journal
from rig.store.status import read_status
from rig.web.access import Access
from rig.web.app import create_app
from rig.web.launch import listen
from tests.rig.web.browsing import TOKEN, address, chromium, rig_process
from tests.rig.web.journals import WrittenRun

PATIENCE_MS = 90_000
MARKUP = '<img src=x onerror="window.ran = 1"><b>bold</b>'
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser(tool):
    with chromium(tool("chromium")) as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Fails its test if a script throws, or if anything is asked of another host."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: "://127.0.0.1:" in request.url or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def rehearsal(tmp_path, *options, **popen):
    config, scenario = tmp_path / "bench.toml", tmp_path / "faults.toml"
    config.write_text(config_text("demo", devices={"count": 8}, simulation={"fault": []}), "utf-8")
    scenario.write_text('[[fault]]\nat_hours = 2.0\nkind = "short"\ndevice = 3\n', "utf-8")
    paced = ["--simulate", "--speed", 2000, "--scenario", scenario]
    return rig_process("run", config, "--out", tmp_path / "run", *paced, *options, **popen)


def command(page, button, words=None, confirm=True):
    page.locator(".actions").get_by_role("button", name=button).click()
    page.locator("#confirm").get_by_label("Your name").fill("Bo")
    if words:
        page.locator("#confirm textarea").fill(words)
    page.locator("#confirm-yes" if confirm else "#confirm .cancel").click()


def test_a_paced_rehearsal_is_watched_steered_and_seen_to_die(page, tmp_path):
    folder = tmp_path / "run"
    with rig_process("serve", folder, "--port", 0) as server:
        page.goto(address(server))
        expect(page.locator("#banner")).to_contain_text("No run yet")
        with rehearsal(tmp_path, stdout=subprocess.DEVNULL) as controller:
            expect(page.get_by_role("button", name="Device 3: tripped")).to_be_visible()
            expect(page.locator("#events")).to_contain_text("Device 3 tripped")
            expect(page.locator("#bias-state")).to_contain_text("ON")
            expect(page.locator("#banner")).to_be_hidden()

            page.get_by_role("button", name="Pause").click()
            for token in ("wrong", TOKEN):
                expect(page.locator("#unlock-text")).to_contain_text(
                    "not the right" if token == TOKEN else "kept"
                )
                expect(page.locator("#confirm")).to_be_hidden()
                page.locator("#unlock input").fill(token)
                page.keyboard.press("Enter")
            page.locator("#confirm .cancel").click()
            command(page, "Abort", confirm=False)
            assert read_status(folder).phase != "hold"
            command(page, "Pause", MARKUP)
            expect(page.locator("#banner")).to_contain_text(f"Paused by Bo: {MARKUP}")
            expect(page.locator("#bias-state")).to_contain_text("Off")

            command(page, "Add note", MARKUP)
            expect(page.locator("#events span").first).to_have_text(f"{MARKUP} (by Bo)")
            assert page.locator("main img, #banner img").count() == 0
            assert page.evaluate("window.ran") is None
            with page.expect_download() as download:
                page.get_by_role("button", name="Run file").click()
            assert download.value.path().read_bytes()[:4] == b"\x89HDF"

            command(page, "Resume")
            expect(page.locator("#phase")).to_have_text("Stress")
            expect(page.locator("#bias-state")).to_contain_text("ON")
            command(page, "Measure now")
            expect(page.locator("#events")).to_contain_text("Hot read-out at")

            controller.kill()
            expect(page.get_by_role("alert")).to_contain_text("Stale: the controller is dead")
            expect(page.locator("#bias-state")).to_contain_text("UNKNOWN")
            expect(page.locator("#temperature")).to_have_text("—")
            expect(page.get_by_role("button", name="Measure now")).to_be_disabled()
    with read_journal(folder) as journal:
        actions = [event.detail["action"] for event in journal.events() if event.kind == "command"]
    assert actions == ["pause", "resume", "measure"]
    assert not [path for path in folder.rglob("*") if path.is_file() and TOKEN.encode() in path.read_bytes()]


def test_the_page_of_run_serve_outlives_its_controller_and_its_own_loss_is_shown(page, tmp_path):
    with rehearsal(tmp_path, "--serve", "--port", 0) as controller:
        url = address(controller)
        server_pid = next(
            int(found[1]) for line in controller.stdout if (found := re.search(r"process (\d+)", line))
        )
        try:
            next(line for line in controller.stdout if "Stress at" in line)
            page.goto(f"{url}#token={TOKEN}")
            expect(page.locator("#bias-state")).to_contain_text("ON")
            assert page.url == url
            controller.kill()
            expect(page.get_by_role("alert")).to_contain_text("the controller is dead")
        finally:
            os.kill(server_pid, signal.SIGTERM)
    expect(page.get_by_role("alert")).to_contain_text("Stale: no contact with the server")


_TOP_INK = """canvas => {
    const rows = canvas.getContext("2d").getImageData(60, 0, canvas.width - 60, canvas.height / 5).data;
    return rows.some((red, n) => n % 4 === 0 && rows[n + 2] - red > 80 && rows[n + 3] > 128);
}"""


def test_on_a_phone_and_by_keyboard_from_the_overview_to_one_devices_spike(page, tmp_path):
    run = WrittenRun(tmp_path / "oven-a", count=100, ids=[MARKUP, *map(str, range(2, 101))])
    for number in range(5000):
        run.sample(leakage_a=[50e-6] * 11 + [400e-6 if number == 3001 else 50e-6] + [50e-6] * 88)
    run.readout("cooled", 0)
    run.readout("cooled", 400)
    run.finish()
    live = WrittenRun(tmp_path / "oven-b")
    page.set_viewport_size({"width": 360, "height": 740})
    with owning_folder(live.folder), rig_process("serve", run.folder, live.folder, "--port", 0) as server:
        page.goto(address(server))
        expect(page.locator("#overview a")).to_have_text(
            [re.compile("oven-b"), re.compile("oven-a.*Complete")]
        )
        page.get_by_role("searchbox").fill("nothing")
        expect(page.locator("#overview a:visible")).to_have_text(re.compile("oven-b"))
        page.get_by_role("searchbox").fill("ada OVEN-A")
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#fit")).to_contain_text("1005 + 2·√t mV")
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        page.get_by_role("radio", name="Leakage").focus()
        for key in ("ArrowRight", "Tab"):
            page.keyboard.press(key)
        expect(page.locator(":focus")).to_have_accessible_name(f"Device {MARKUP}: 40 mV")
        expect(page.get_by_role("button", name="Device 100:")).to_contain_text("!40")
        for key in ("ArrowDown", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        expect(page.get_by_role("dialog")).to_contain_text("Device 12")
        assert page.locator("#device-leakage canvas").evaluate(_TOP_INK)


def test_on_a_phone_four_lots_with_their_testers_parameters_and_the_window_counted_down(page, tmp_path):
    devices = f"lots = ['A', '{MARKUP}', 'C', 'D']\nlot_sizes = [77, 83, 80, 80]\nempty = [4]\ncontrols = [5]"
    run = WrittenRun(tmp_path / "run", count=320, devices=devices, unproven=["Nothing checks the read-outs."])
    run.prove(BiasCheck.VERIFIED, BiasCheck.NO_CURRENT, BiasCheck.UNPROVEN)
    run.sample()
    for hours, idss_a in ((0, 2e-9), (168, 3e-9)):
        run.table(hours, {("Vth", "V"): [3.0] * 320, (MARKUP, "A"): [idss_a] * 320})
    run.state.phase, run.state.window_ends_utc = "manual_readout", run.now_utc + 96 * 3600

    def at(hours):
        run.now_utc = run.state.window_ends_utc + 3600 * hours
        run.journal.commit()

    page.set_viewport_size({"width": 360, "height": 740})
    with owning_folder(run.folder), rig_process("serve", run.folder, "--port", 0) as server:
        page.goto(address(server))
        expect(page.locator("#board h3 b")).to_have_text(["Lot A", f"Lot {MARKUP}", "Lot C", "Lot D"])
        at(-1.5)
        expect(page.locator("#next")).to_have_text("1 h 30 min left")
        at(0.25)
        expect(page.locator("#next")).to_have_text("15 min late")
        expect(page.locator("#banner")).to_contain_text("the read-out is late")
        expect(page.locator("#board-count")).to_have_text("318 devices, 0 tripped, 1 control, 1 empty")
        expect(page.locator("#unproven")).to_have_text("Nothing checks the read-outs.")

        page.get_by_role("radio", name="Bias check").check()
        assert page.locator("#board button span").all_text_contents()[:6] == list("✓Ø?○C…")
        page.get_by_role("radio", name="Drift").check()
        page.locator("#board-quantity").select_option(index=1)
        expect(page.locator("#drift-name")).to_have_text(MARKUP)
        expect(page.locator("#drift-chart-key")).to_contain_text(f"lot {MARKUP}")
        page.get_by_role("button", name="Device 69:").focus()
        for key in ("ArrowDown", "ArrowDown"):  # By the end of lot A's short row, into the next lot.
            page.keyboard.press(key)
        expect(page.locator(":focus")).to_have_accessible_name("Device 84: 50 %")
        page.keyboard.press("Enter")
        expect(page.locator("#device tbody tr").last.locator("th, td")).to_have_text(
            [f"{MARKUP}, A", "+50.0 %", "2e-9", "3e-9"]
        )
        assert "CE,sat" not in page.locator("body").inner_text()
        assert page.locator("main img, dialog img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_flags_show_in_the_overview_on_the_board_in_the_events_and_in_the_devices_panel(page, tmp_path):
    run, other = WrittenRun(tmp_path / "oven-a"), WrittenRun(tmp_path / "oven-b")
    run.sample(leakage_a=[20e-9, 50e-6, 30e-9, 40e-9])
    run.flag(2, "step", MARKUP)
    run.flag(2, "creep")
    run.event("stuck_relay", "Device 4 still carries 6.0 µA.", "4")
    run.event("correction", "3 h were withdrawn.", reading="temperature")
    run.finish()
    with rig_process("serve", run.folder, other.folder, "--port", 0) as server:
        page.goto(address(server))
        page.locator("#overview a", has_text="1 flagged").click()
        expect(page.locator("#board-count")).to_have_text("4 devices, 0 tripped, 1 flagged")
        expect(page.locator("#board-note")).to_contain_text("⚑ flagged")
        expect(page.locator("#board button span")).to_have_text(["20", "50µ", "30", "40"])
        expect(page.locator("#board-high")).to_have_text("50 µA")
        marks = "cells => cells.map(cell => getComputedStyle(cell, '::after').content)"
        assert page.locator("#board button").evaluate_all(marks) == ["none", '"⚑"', "none", "none"]
        expect(page.locator("#events b")).to_have_text(
            ["Finished", "Correction", "Not isolated", "⚑ Flag", "⚑ Flag"]
        )
        page.get_by_role("button", name="Device 2: 50 µA; flagged: leakage step, leakage creeping").click()
        expect(page.locator("#device-flags b")).to_have_text(["⚑ Leakage step", "⚑ Leakage creeping"])
        expect(page.locator("#device-flags li").first).to_contain_text(MARKUP)
        page.keyboard.press("Escape")
        page.get_by_role("button", name="Device 1:").click()
        expect(page.locator("#device-flags")).to_be_hidden()


def test_the_banner_of_a_stop_is_red_unless_it_was_asked_for_and_verified_safe(page, run):
    run.sample()
    state, banner = run.state, page.locator("#banner")
    state.phase, state.bias, state.reason = "stopped", "off", "The reason."
    with rig_process("serve", run.folder, "--port", 0) as server:
        page.goto(address(server))
        for state.told_to_stop, state.verified_safe, level, title in (
            (True, True, "caution", "The run is stopped, and can be resumed"),
            (True, False, "alarm", "Stopped: the bench is not verified safe"),
            (False, True, "alarm", "Stopped: no controller is running"),
        ):
            run.event("stopped", state.reason)
            expect(banner).to_have_text(f"{title} The reason. To go on, press “Take over” below.")
            expect(banner).to_have_class(level)

        state.phase, state.outcome, state.verified_safe = "finished", "aborted", False
        run.event("finished", state.reason)
        expect(banner).to_have_text("Ended: the bench is not verified safe The reason.")
        expect(banner).to_have_class("alarm")


def test_where_reading_needs_the_token_the_page_shows_nothing_until_it_is_given(page, run):
    """The rules for a listener beyond loopback, on one that is not."""
    run.sample()
    run.finish()
    app = create_app([run.folder], Access(TOKEN, open_reading=False, host_names=frozenset()))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=1))
    listener = listen("127.0.0.1", 0)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    try:
        page.goto(url)
        page.locator("#unlock input").fill(TOKEN)
        expect(page.locator("#run")).to_be_hidden()
        page.keyboard.press("Enter")
        expect(page.locator("#phase")).to_have_text("Complete")
        expect(page.locator("#temperature-chart canvas")).to_be_visible()
    finally:
        server.should_exit = True
