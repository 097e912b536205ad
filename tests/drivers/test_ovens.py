import pytest

from drivers import IdentityError, LinkError, OvenReading, SettingError
from tests.drivers.script import changed, frame, holding, refused, scripted, unanswered, written


def eurotherm_greeting(unit=1, ident=0x2480, degrees=0, decimals=1, ramp_unit=1):
    registers = {122: ident, 107: 0x0304, 516: degrees, 525: decimals, 531: ramp_unit}
    return [holding(1, 0, 0, 0, unit=unit), *(holding(a, v, unit=unit) for a, v in registers.items())]


def eurotherm(unit=1, integer=0, **registers):
    oven, script = scripted("oven", "eurotherm", unit=unit)
    resolution = [] if "ident" in registers else [holding(12550, integer, unit=unit)]
    with script.expecting(*eurotherm_greeting(unit, **registers), *resolution):
        oven.connect()
    return oven, script


def watlow():
    oven, script = scripted("oven", "watlow_f4")
    with script.expecting(holding(0, 5270, 12, 3456, 4, 20), holding(901, 1), holding(606, 1)):
        assert oven.connect().serial == "12-3456"
    return oven, script


def test_eurotherm_reads_with_the_frames_of_the_handbook():
    oven, script = eurotherm(unit=2, integer=1)
    handbook = bytes.fromhex("02 03 00 01 00 02 95 F8"), bytes.fromhex("02 03 04 00 12 00 16 E8 F8")
    with script.expecting(handbook, holding(75, 0, unit=2), holding(199, 0, unit=2)):
        assert oven.read() == OvenReading(18, 22, heating=True)


def test_eurotherm_sets_the_ramp_before_the_setpoint_and_runs_last():
    oven, script = eurotherm(unit=2)
    handbook = bytes.fromhex("02 06 00 02 00 FA A8 7A")
    with script.expecting(
        holding(111, 2000, 0, unit=2),
        *changed(35, 0, 20, unit=2),
        holding(276, 0, unit=2),
        holding(2, 0, unit=2),
        (handbook, handbook),
        holding(2, 250, unit=2),
        holding(75, 1 << 4, unit=2),
        *changed(273, 1, 0, unit=2),
        *changed(199, 1, 0, unit=2),
    ):
        oven.heat_to(25.0, 2.0)


@pytest.mark.parametrize(("ramp_unit", "rate"), [(0, 1), (1, 60), (2, 3600)])
def test_eurotherm_gives_the_rate_in_the_controllers_unit_and_rewrites_nothing(ramp_unit, rate):
    oven, script = eurotherm(ramp_unit=ramp_unit)
    right = [holding(35, rate), holding(276, 0), holding(2, 1350), holding(75, 0), holding(199, 0)]
    with script.expecting(holding(111, 2000, 0), *right):
        oven.heat_to(135, 6)


def test_eurotherm_without_a_remote_setpoint_still_heats():
    oven, script = eurotherm()
    unconfigured = [holding(276, 0x8000), refused(written(276, 0), 3), holding(1, 0, 0, 0)]
    rest = [holding(2, 1350), holding(75, 0), holding(199, 0)]
    with script.expecting(holding(111, 2000, 0), holding(35, 0), *unconfigured, *rest):
        oven.heat_to(135, 0)


def test_eurotherm_that_stays_on_its_remote_setpoint_is_an_error():
    oven, script = eurotherm()
    steps = [holding(111, 2000, 0), holding(35, 0), holding(276, 1), written(276, 0), holding(276, 1)]
    with script.expecting(*steps), pytest.raises(SettingError, match="remote setpoint"):
        oven.heat_to(135, 0)


def test_eurotherm_write_that_is_acknowledged_but_dropped_is_an_error():
    oven, script = eurotherm()
    steps = [holding(111, 2000, 0), holding(35, 0), written(35, 20), holding(35, 0)]
    with script.expecting(*steps), pytest.raises(SettingError, match="register 35 reads back 0"):
        oven.heat_to(135, 2)


@pytest.mark.parametrize(("setpoint_c", "rate"), [(201, 2), (float("nan"), 2), (135, 0.01), (135, -1)])
def test_eurotherm_refuses_what_it_cannot_hold_and_writes_nothing(setpoint_c, rate):
    oven, script = eurotherm()
    with script.expecting(holding(111, 2000, 0)), pytest.raises(SettingError):
        oven.heat_to(setpoint_c, rate)


@pytest.mark.parametrize(
    ("status", "mode", "reading"),
    [
        (1 << 5, 0, OvenReading(None, 135, True)),
        (1 << 10, 0, OvenReading(None, 135, True)),
        (1 << 4, 0, OvenReading(-12.5, 135, False)),
        (0, 1, OvenReading(-12.5, 135, False)),
    ],
)
def test_eurotherm_reports_sensor_break_manual_and_standby(status, mode, reading):
    oven, script = eurotherm(ident=0xE480)
    with script.expecting(holding(1, -125, 1350), holding(75, status), holding(199, mode)):
        assert oven.read() == reading


def test_eurotherm_whose_sensor_returns_between_two_reads_gives_no_temperature():
    oven, script = eurotherm(ident=0xE480)
    with script.expecting(holding(1, 0x7FFF, 1350), holding(75, 0), holding(199, 0)):
        assert oven.read() == OvenReading(None, 135, True)


def test_eurotherm_lowers_the_setpoint_even_if_standby_is_refused():
    oven, script = eurotherm()
    steps = [
        holding(199, 0),
        refused(written(199, 1), 3),
        holding(1, 0, 0, 0),
        holding(112, -100),
        *changed(2, 1350, 180),
    ]
    with script.expecting(*steps), pytest.raises(SettingError, match="exception 3"):
        oven.stop()


def test_eurotherm_is_sent_to_standby_although_it_never_answered():
    oven, script = scripted("oven", "eurotherm")
    fence = unanswered(holding(1, 0, 0, 0))
    with script.expecting(unanswered(written(199, 1)), fence, fence), pytest.raises(LinkError):
        oven.stop()


@pytest.mark.parametrize(
    ("registers", "error"),
    [({"degrees": 1}, SettingError), ({"ident": 0}, IdentityError), ({"decimals": 9}, IdentityError)],
)
def test_eurotherm_in_fahrenheit_or_another_make_gives_no_reading(registers, error):
    oven, script = scripted("oven", "eurotherm")
    with script.expecting(*eurotherm_greeting(**registers)), pytest.raises(error):
        oven.connect()
    with pytest.raises(LinkError, match="not connected"):
        oven.read()


def test_watlow_is_ramped_by_its_setpoint_alone():
    oven, script = watlow()

    def poll(setpoint):
        return [holding(100, 230, 0), holding(300, setpoint), holding(602, -400)]

    with script.expecting(holding(602, -400, 2000), holding(200, 1), *poll(0), *changed(300, 0, 255)):
        oven.heat_to(135, 2)
    script.clock.sleep(150)
    with script.expecting(*poll(255), *changed(300, 255, 305), *poll(305)):
        assert oven.read() == oven.read() == OvenReading(23, 135, heating=True)


def test_watlow_that_could_not_be_turned_off_is_not_turned_on():
    oven, script = watlow()
    with script.expecting(holding(602, 500, 2000)), pytest.raises(SettingError, match="Lower that limit"):
        oven.heat_to(135, 2)


def test_watlow_does_not_fight_a_running_profile():
    oven, script = watlow()
    with (
        script.expecting(holding(602, 0, 2000), holding(200, 2)),
        pytest.raises(SettingError, match="profile"),
    ):
        oven.heat_to(135, 2)


@pytest.mark.parametrize(("low_limit", "stopped"), [(-400, 180), (0, 0), (100, 100)])
def test_watlow_stop_ends_a_profile_and_idles_within_its_limit_without_freezing(low_limit, stopped):
    oven, script = watlow()
    with script.expecting(
        holding(200, 3), written(1217, 1), holding(602, low_limit), *changed(300, 1350, stopped)
    ):
        oven.stop()
    with script.expecting(holding(100, 1349, 0), holding(300, stopped), holding(602, low_limit)):
        assert oven.read() == OvenReading(134.9, stopped / 10, heating=False)


def test_watlow_input_error_is_no_temperature():
    oven, script = watlow()
    with script.expecting(holding(100, 1349, 2), holding(300, 1350), holding(602, 0)):
        assert oven.read() == OvenReading(None, 135, heating=True)


def test_generic_oven_uses_the_registers_and_functions_of_the_config():
    registers = {"temperature_register": 0x1000, "setpoint_register": 0x1001, "run_register": 7}
    oven, script = scripted(
        "oven", "modbus_oven", **registers, decimals=0, temperature_function=4, write_function=16
    )
    poll = [holding(0x1000, 24, function=4), holding(0x1001, 0), holding(7, 0)]
    with script.expecting(refused(holding(0x1000, 0, 0), 2), *poll):
        oven.connect()
    setpoint = frame("01 10 1001 0001 02 0087"), frame("01 10 1001 0001")
    run = frame("01 10 0007 0001 02 0001"), frame("01 10 0007 0001")
    with script.expecting(
        holding(0x1001, 0), setpoint, holding(0x1001, 135), holding(7, 0), run, holding(7, 1)
    ):
        oven.heat_to(135, 0)


@pytest.mark.parametrize(("counts", "fault"), [(32767, 0), (-32768, 0), (250, 4)])
def test_generic_oven_reports_a_broken_sensor(counts, fault):
    registers = {"temperature_register": 1, "setpoint_register": 2, "fault_register": 9, "fault_mask": 4}
    oven, script = scripted("oven", "modbus_oven", **registers)
    poll = [holding(1, counts), holding(2, 1350), holding(9, fault)]
    with script.expecting(holding(1, 0, 0), *poll, *poll):
        oven.connect()
        assert oven.read() == OvenReading(None, 135, heating=True)


def test_generic_oven_checks_its_identity_register():
    registers = {
        "temperature_register": 1,
        "setpoint_register": 2,
        "identity_register": 0,
        "identity_value": 96,
    }
    oven, script = scripted("oven", "modbus_oven", **registers)
    steps = [holding(1, 0, 0), holding(0, 988), holding(1, 0), holding(2, 0)]
    with script.expecting(*steps), pytest.raises(IdentityError, match="holds 988, not 96"):
        oven.connect()
