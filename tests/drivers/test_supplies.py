from itertools import pairwise

import pytest

from drivers import BiasLimits, Identity, IdentityError, LinkError, SettingError, SupplyReading, build
from simulators import Bench, BenchSpec, InstrumentSpec
from tests.drivers.script import (
    NO_ERROR,
    VirtualClock,
    ask,
    context,
    greeting,
    say,
    scripted,
    settings,
    unanswered,
)

LIMITS = BiasLimits(600, 640, 0.25)
GENESYS = "TDK-LAMBDA,GH600-2.6-GPIB,12345-123456,G:01.000"
POLL = "MEAS:VOLT?;:MEAS:CURR?;:STAT:QUES:COND?;:OUTP:MODE?"
FENCE = [*say("INST:NSEL 6"), ask("*IDN?", GENESYS)]
OFF = [*say("OUTP 0"), ask("OUTP?", "0")]
PLAIN = {"genesys_plus": {"terminator": "LF"}}
NO_DELAYS = [ask("OUTP:DEL:OFF?", "0.00"), ask("OUTP:DEL:ON?", "0.00")]
EXPIRED = ask("SYST:ERR?", '342,"Watchdog;6"')


def genesys(is_on=False):
    supply, script = scripted("supply", "genesys_plus", terminator="LF")
    interlock = [ask("OUTP?", "1")] if is_on else [ask("OUTP?", "0"), *say("OUTP:ILC 1")]
    with script.expecting(
        *greeting(GENESYS, "INST:NSEL 6"), *say("SYST:ERR:ENAB"), *interlock, EXPIRED, NO_ERROR
    ):
        assert supply.connect() == Identity("GH600-2.6-GPIB", "12345-123456", "G:01.000")
    return supply, script


def genesys_limits(over_voltage="640.0"):
    commands = [
        "SYST:ERR:ENAB",
        "VOLT:PROT:LOW 0",
        "VOLT 0",
        "VOLT:PROT:LEV 640.0",
        "VOLT 600.00",
        "CURR 0.2500",
    ]
    found = [ask("VOLT?", "600.00"), ask("VOLT:PROT:LEV?", over_voltage), ask("CURR?", "0.2500")]
    return [*OFF, *settings(*commands, "OUTP:PON 0", "OUTP:ILC 1"), *found]


def gen(command, reply="OK"):
    return tuple(b"%s$%02X\r" % (text, sum(text) % 256) for text in (command.encode(), reply.encode()))


GEN_FENCE = [gen("ADR 6"), gen("IDN?", "LAMBDA,GEN600-2.6")]
GEN_OFF = [gen("OUT 0"), gen("OUT?", "OFF")]


def gen600():
    supply, script = scripted("supply", "gen600")
    with script.expecting(*GEN_FENCE, gen("SN?", "011B158-0001"), gen("REV?", "1U1K:5.1.2")):
        assert supply.connect() == Identity("GEN600-2.6", "011B158-0001", "1U1K:5.1.2")
    return supply, script


def keithley():
    supply, script = scripted("supply", "keithley_2260b")
    with script.expecting(
        *greeting("Keithley Instruments Inc.,Model 2260B-800-1,1403238,01.72"), NO_ERROR, *NO_DELAYS
    ):
        supply.connect()
    return supply, script


def test_genesys_that_is_on_keeps_its_interlock_setting_when_it_is_connected():
    supply, script = genesys(is_on=True)
    with script.expecting(*OFF):
        supply.switch(False)


def test_genesys_sets_the_over_voltage_limit_first_and_reads_everything_back():
    supply, script = genesys()
    with script.expecting(*genesys_limits(), ask("OUTP:PON?", "0"), ask("OUTP:ILC?", "1")):
        supply.apply(LIMITS)


def test_genesys_limit_that_reads_back_wrong_is_an_error():
    supply, script = genesys()
    with script.expecting(*genesys_limits("660.0")), pytest.raises(SettingError, match="660"):
        supply.apply(LIMITS)


def test_genesys_is_left_five_milliseconds_between_messages():
    _, script = genesys()
    assert min(b - a for a, b in pairwise(script.sent_at_s)) == pytest.approx(0.005)


@pytest.mark.parametrize("connected", [genesys, gen600, keithley])
@pytest.mark.parametrize(
    "limits",
    [
        BiasLimits(801, 850, 0.1),
        BiasLimits(600, 640, 3),
        BiasLimits(600, 590, 0.1),
        BiasLimits(float("nan"), 1, 1),
    ],
)
def test_limits_beyond_the_rating_are_refused_before_anything_is_sent(connected, limits):
    supply, _ = connected()
    with pytest.raises(SettingError):
        supply.apply(limits)


@pytest.mark.parametrize(
    ("reply", "reading"),
    [
        ("599.98;0.0101;00000;CV", SupplyReading(True, 599.98, 0.0101, False)),
        ("4.1000E+02;2.5000E-01;0;CC", SupplyReading(True, 410, 0.25, True)),
        ("000.00;0.0000;32768;OFF", SupplyReading(False, 0, 0, False, frozenset({"watchdog"}))),
        ("0;0;144;OFF", SupplyReading(False, 0, 0, False, frozenset({"over_voltage", "interlock"}))),
        ("0;0;576;OFF", SupplyReading(False, 0, 0, False, frozenset({"other"}))),
    ],
)
def test_genesys_is_polled_in_one_exchange(reply, reading):
    supply, script = genesys()
    with script.expecting(ask(POLL, reply)):
        assert supply.read() == reading


@pytest.mark.parametrize(
    "reply", ["599.98;0.01;0;C", "599.98;0.01;CV", "nan;0;0;CV", "5\xff9.98;0.01;0;CV", ""]
)
def test_genesys_garbled_poll_is_a_link_error(reply):
    supply, script = genesys()
    with script.expecting(ask(POLL, "0;0;0;OFF")):
        supply.read()
    with script.expecting(ask(POLL, reply)), pytest.raises(LinkError, match="garbled"):
        supply.read()


@pytest.mark.parametrize("joined", [ask(POLL, "CV"), unanswered(ask(POLL, ""))])
def test_genesys_that_does_not_answer_a_line_of_queries_is_asked_one_by_one(joined):
    supply, script = genesys()
    singly = [ask(*pair) for pair in zip(POLL.split(";:"), ["600.00", "0.0100", "0", "CV"], strict=True)]
    with script.expecting(joined, *FENCE, *singly, *singly):
        assert supply.read() == supply.read() == SupplyReading(True, 600, 0.01, False)


def test_genesys_watchdog_is_armed_and_read_back():
    supply, script = genesys()
    arm = [*settings("SYST:COMM:WATCH:TIM 10"), *settings("SYST:COMM:WATCH:STAT 1")]
    with script.expecting(*arm, ask("SYST:COMM:WATCH:TIM?", "10"), ask("SYST:COMM:WATCH:STAT?", "1")):
        assert supply.arm_watchdog(10) is True
    with script.expecting(*settings("SYST:COMM:WATCH:STAT 0"), ask("SYST:COMM:WATCH:STAT?", "0")):
        assert supply.arm_watchdog(0) is True


def test_genesys_firmware_without_a_watchdog_says_so():
    supply, script = genesys()
    unknown = ask("SYST:ERR?", '-100,"Command error;6"')
    with script.expecting(NO_ERROR, *say("SYST:COMM:WATCH:TIM 10"), unknown, NO_ERROR):
        assert supply.arm_watchdog(10) is False


def test_genesys_old_error_does_not_fail_a_setting_but_a_new_one_does():
    supply, script = genesys()
    with script.expecting(EXPIRED, *settings("OUTP 1"), ask("OUTP?", "1")):
        supply.switch(True)
    steps = [NO_ERROR, *say("OUTP 1"), ask("SYST:ERR?", '307,"On during fault;6"'), NO_ERROR]
    with script.expecting(*steps), pytest.raises(SettingError, match="307"):
        supply.switch(True)


def test_genesys_shutdown_that_a_setting_brings_to_light_is_no_refusal():
    supply, script = genesys()
    *steps, last = [*OFF, *settings("OUTP:PROT:CLE")]
    with script.expecting(*steps, ask("SYST:ERR?", '327,"Shutdown;6"'), last, *OFF):
        supply.clear_trips()


def test_genesys_lines_end_in_both_cr_and_lf():
    supply, script = scripted("supply", "genesys_plus")
    lines = [(b"%s\r\n" % line, b"") for line in (b"INST:NSEL 6", b"OUTP 0", b"INST:NSEL 6", b"*IDN?")]
    with script.expecting(*lines), pytest.raises(LinkError):
        supply.switch(False)


def test_genesys_clears_trips_and_leaves_the_output_off():
    supply, script = genesys()
    with script.expecting(*OFF, *settings("OUTP:PROT:CLE"), *OFF):
        supply.clear_trips()


@pytest.mark.parametrize(
    ("driver", "steps"),
    [
        ("genesys_plus", [*say("INST:NSEL 6", "OUTP 0", "INST:NSEL 6", "*IDN?")]),
        ("keithley_2260b", say("OUTP 0", "*IDN?")),
        ("gen600", [unanswered(gen(command)) for command in ("ADR 6", "OUT 0", "ADR 6")]),
    ],
)
def test_off_goes_out_first_to_a_supply_that_was_never_heard(driver, steps):
    supply, script = scripted("supply", driver, **PLAIN.get(driver, {}))
    with script.expecting(*steps), pytest.raises(LinkError):
        supply.switch(False)


@pytest.mark.parametrize(("driver", "first"), [("genesys_plus", FENCE[0]), ("gen600", gen("ADR 6"))])
def test_on_is_never_sent_to_a_supply_that_is_not_heard(driver, first):
    supply, script = scripted("supply", driver, **PLAIN.get(driver, {}))
    hello = [*say(""), first, *say("*IDN?")] if driver == "genesys_plus" else [unanswered(first)]
    with script.expecting(*hello), pytest.raises(LinkError):
        supply.connect()
    with script.expecting(*hello[-2:]), pytest.raises(LinkError):
        supply.switch(True)


def test_another_instrument_is_refused_and_gets_no_command():
    supply, script = scripted("supply", "keithley_2260b")
    with (
        script.expecting(*greeting("HEWLETT-PACKARD,34401A,0,11-5-2")),
        pytest.raises(IdentityError, match="344"),
    ):
        supply.connect()
    with pytest.raises(LinkError, match="not connected"):
        supply.switch(False)


def test_garbled_serial_number_is_not_taken_for_another_supply():
    supply, script = scripted("supply", "genesys_plus", terminator="LF")
    steps = [*say(""), *FENCE, *say("INST:NSEL 6"), ask("*IDN?", GENESYS.replace("45-", "4-"))]
    with script.expecting(*steps), pytest.raises(LinkError, match="garbled"):
        supply.connect()


def test_gen600_reads_the_manuals_example_with_the_manuals_checksum():
    supply, script = gen600()
    reply = gen("", "MV(45.201),PV(45),MC(4.3257),PC(10),SR(30),FR(00)")[1]
    with script.expecting((b"STT?$3A\r", reply)):
        assert supply.read() == SupplyReading(False, 45.201, 4.3257, False)
    with script.expecting(gen("STT?", "MV(410.00),PV(600),MC(0.2500),PC(0.25),SR(06),FR(80)")):
        assert supply.read() == SupplyReading(True, 410, 0.25, True, frozenset({"interlock"}))


def test_gen600_notices_one_changed_digit():
    supply, script = gen600()
    request, reply = gen("STT?", "MV(600.00),PV(600),MC(0.0100),PC(0.25),SR(05),FR(00)")
    with (
        script.expecting((request, reply.replace(b"MV(6", b"MV(0"))),
        pytest.raises(LinkError, match="garbled"),
    ):
        supply.read()


def test_gen600_sets_the_over_voltage_limit_first_and_has_no_watchdog():
    supply, script = gen600()
    commands = map(gen, ["UVL 0", "PV 0", "OVP 640.0", "PV 600.00", "PC 0.2500", "AST 0"])
    found = [gen("PV?", "600.00"), gen("OVP?", "640.0"), gen("PC?", "0.2500"), gen("AST?", "OFF")]
    with script.expecting(*GEN_OFF, *commands, *found):
        supply.apply(LIMITS)
        assert supply.arm_watchdog(10) is False


def test_gen600_explains_a_refusal():
    supply, script = gen600()
    steps = [*GEN_OFF, gen("UVL 0"), gen("PV 0"), gen("OVP 610.0"), gen("PV 600.00", "E01")]
    with script.expecting(*steps), pytest.raises(SettingError, match="95 %"):
        supply.apply(BiasLimits(600, 610, 0.25))


def test_gen600_does_not_clear_a_trip_by_switching_on():
    supply, script = gen600()
    with script.expecting(gen("FLT?", "10")), pytest.raises(SettingError, match="over_voltage"):
        supply.switch(True)


def test_gen600_clears_a_trip_at_zero_volts():
    supply, script = gen600()
    zero = [gen("PV?", "600.00"), gen("UVL 0"), gen("PV 0"), gen("PV?", "0")]
    with script.expecting(*GEN_OFF, gen("FLT?", "10"), *zero, gen("OUT 1"), *GEN_OFF, gen("PV 600.00")):
        supply.clear_trips()


def test_keithley_sets_its_limits_and_safe_start():
    supply, script = keithley()
    commands = ["SOUR:VOLT 0", "SOUR:VOLT:PROT 640.0", "SOUR:VOLT 600.00", "SOUR:CURR 0.2500"]
    found = [ask("SOUR:VOLT?", "+600.000"), ask("SOUR:VOLT:PROT?", "+640.000"), ask("SOUR:CURR?", "+0.250")]
    with script.expecting(
        *NO_DELAYS,
        *OFF,
        *settings(*commands, "SYST:CONF:OUTP:PON 0"),
        *found,
        ask("SYST:CONF:OUTP:PON?", "0"),
    ):
        supply.apply(LIMITS)
        assert supply.arm_watchdog(10) is False


def test_keithley_reports_current_limit_and_trips():
    supply, script = keithley()
    poll = "MEAS:VOLT?;:MEAS:CURR?;:STAT:OPER:COND?;:STAT:QUES:COND?;:OUTP?"
    with script.expecting(ask(poll, "+410.000;+0.250;1024;0;1"), ask(poll, "+0.000;+0.000;0;1;0")):
        assert supply.read() == SupplyReading(True, 410, 0.25, True)
        assert supply.read() == SupplyReading(False, 0, 0, False, frozenset({"over_voltage"}))


def test_keithley_with_the_loop_wired_straight_to_its_shutdown_input_names_the_fix():
    clock = VirtualClock()
    miswired = InstrumentSpec("keithley_2260b", {"firmware": ["loop_on_shutdown_pin"]})
    bench = Bench(BenchSpec(("1",), {"oven": InstrumentSpec("eurotherm"), "supply": miswired}), clock)
    supply = build("supply", "keithley_2260b", "supply", {}, context(clock, open_wire=bench.open_wire))
    supply.connect()
    supply.apply(LIMITS)
    with pytest.raises(SettingError, match="normally closed contact"):
        supply.switch(True)
    assert not bench.truth()["supply_on"]
