"""The known pitfalls of pyvisa-py and pyserial, on real loopback sockets and pseudo-terminals."""

import errno
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import serial

from drivers import LinkError, Port, build
from drivers.links import serial_wire
from drivers.links.scpi import ScpiLink
from tests.drivers.echo import PROTOCOLS, Scpi
from tests.drivers.peers import RealClock, on_pty, on_socket
from tests.drivers.script import VirtualClock, context

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


def port(address, timeout_s=20.0):
    return Port(address, context(RealClock()), timeout_s)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("peer", [on_socket, on_pty])
@pytest.mark.parametrize("reconnect", [False, True])
def test_reply_that_comes_only_after_the_next_request_is_not_its_answer(protocol, peer, reconnect):
    held = []

    def answer(request):
        held.append(protocol.answer(request))
        if b"100" in request or request[2:4] == (100).to_bytes(2):
            return b""
        replies = b"".join(held)
        held.clear()
        return replies

    with peer(protocol.take, answer) as address:
        client = protocol(port(address))
        with closing(client.link):
            client.connect()
            client.link.port = replace(client.link.port, timeout_s=0.05)
            with pytest.raises(LinkError, match="no reply in time"):
                client.ask(100)
            client.link.port = port(address)
            if reconnect:
                client.connect()
            assert [client.ask(101), client.ask(102)] == [101, 102]


def test_peer_that_hangs_up_is_reported_as_that_and_can_be_reconnected():
    with on_socket(Scpi.take, lambda request: None if b"13" in request else Scpi.answer(request)) as address:
        client = Scpi(port(address))
        client.connect()
        with pytest.raises(LinkError, match="closed the connection"):
            client.ask(13)
        with pytest.raises(LinkError, match="not connected"):
            client.ask(1)
        client.connect()
        assert client.ask(2) == 2
        client.link.close()


def test_off_reaches_a_supply_that_had_hung_up():
    heard = []

    def answer(request):
        heard.append(request)
        replies = {
            b"*IDN?": b"Keithley,Model 2260B-800-1,1,1\n",
            b"SYST:ERR?": b'0,"No error"\n',
            b"OUTP?": b"0\n",
            b"OUTP:DEL:OFF?": b"0\n",
            b"OUTP:DEL:ON?": b"0\n",
        }
        return None if request.startswith(b"MEAS") else replies.get(request, b"")

    with on_socket(Scpi.take, answer) as address:
        supply = build("supply", "keithley_2260b", address, {"timeout_s": 20}, context(RealClock()))
        supply.connect()
        with pytest.raises(LinkError):
            supply.read()
        supply.switch(False)
        supply.close()
    assert heard[-3:] == [b"OUTP 0", b"*IDN?", b"OUTP?"]


@pytest.mark.parametrize("spelling", ["TCPIP::127.0.0.1::{}::SOCKET", "socket://127.0.0.1:{}"])
def test_port_without_a_listener_fails_on_opening(spelling):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match=r"cannot open.*refused"):
            ScpiLink(port(spelling.format(reserved.getsockname()[1]))).open()


def test_write_to_a_peer_that_does_not_read_times_out():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = ScpiLink(port(f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET", 0.2))
        link.open()
        with pytest.raises(LinkError, match="takes no more data"):
            for _ in range(1000):
                link.send("A" * 100_000)


def test_small_writes_are_not_held_back():
    with on_socket(Scpi.take, Scpi.answer) as address, closing(port(address).open()) as wire:
        assert wire._wire._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_two_threads_each_get_their_own_answers():
    with on_socket(Scpi.take, Scpi.answer) as address, ThreadPoolExecutor(2) as pool:
        client = Scpi(port(address))
        client.connect()
        assert list(pool.map(client.ask, range(300))) == list(range(300))
        client.link.close()


def test_closing_one_link_leaves_another_open():
    with on_socket(Scpi.take, Scpi.answer) as one, on_socket(Scpi.take, Scpi.answer) as other:
        first, second = Scpi(port(one)), Scpi(port(other))
        first.connect()
        second.connect()
        first.link.close()
        assert second.ask(5) == 5
        second.link.close()


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="counts descriptors the Linux way")
@pytest.mark.parametrize("peer", [on_socket, on_pty])
def test_reconnecting_leaks_no_descriptors(peer):
    with peer(Scpi.take, Scpi.answer) as address:
        client = Scpi(port(address))
        client.connect()
        before = len(list(Path("/proc/self/fd").iterdir()))
        for _ in range(30):
            client.connect()
        assert len(list(Path("/proc/self/fd").iterdir())) <= before + 2
        client.link.close()


def test_serial_port_is_also_reached_by_its_visa_name():
    with on_pty(Scpi.take, Scpi.answer) as name:
        client = Scpi(port(f"ASRL{name}::INSTR"))
        client.connect()
        assert client.ask(5) == 5
        client.link.close()


def test_unplugged_serial_adapter_is_a_link_error():
    with on_pty(Scpi.take, Scpi.answer) as name:
        client = Scpi(port(name))
        client.connect()
    with pytest.raises(LinkError, match="connection lost"):
        client.ask(1)


def test_missing_serial_port_is_a_link_error(tmp_path):
    with pytest.raises(LinkError, match="cannot open"):
        ScpiLink(port(str(tmp_path / "ttyUSB9"))).open()


def test_serial_port_is_ours_alone_until_it_is_closed():
    with on_pty(Scpi.take, Scpi.answer) as name:
        client = Scpi(port(name))
        client.connect()
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(name, exclusive=True)
        with pytest.raises(LinkError, match="The port is in use"):
            Scpi(port(name)).connect()
        client.link.close()
        serial.Serial(name, exclusive=True).close()


def test_instrument_with_parity_can_be_simulated_on_a_pseudo_terminal():
    with on_pty(Scpi.take, Scpi.answer) as name:
        client = Scpi(replace(port(name), data_bits=7, parity="E"))
        client.connect()
        client.connect()
        assert client.ask(5) == 5
        client.link.close()


def test_guardian_opens_a_port_that_a_stuck_controller_still_holds():
    with on_pty(Scpi.take, Scpi.answer) as name, serial.Serial(name, exclusive=True):
        guardian = Scpi(Port(name, context(RealClock(), take_over=True), 20.0))
        guardian.connect()
        assert guardian.ask(5) == 5
        guardian.link.close()


WINDOWS_BUSY = "could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((errno.EACCES, "could not open port: Permission denied"), "usermod -aG dialout"),
        ((errno.EBUSY, "could not open port: Device or resource busy"), "in use"),
        ((WINDOWS_BUSY,), "in use"),
        (("could not open port 'COM3': FileNotFoundError(2, 'The system cannot find')",), "no such port"),
    ],
)
def test_port_that_will_not_open_is_given_its_cause(monkeypatch, arguments, cause):
    monkeypatch.setattr(serial, "serial_for_url", Mock(side_effect=serial.SerialException(*arguments)))
    with pytest.raises(LinkError, match=cause):
        ScpiLink(port("COM3")).open()


def test_guardian_waits_for_windows_to_free_a_dead_controllers_port(monkeypatch):
    opener = Mock(side_effect=[*2 * [serial.SerialException(WINDOWS_BUSY)], Mock()])
    monkeypatch.setattr(serial, "serial_for_url", opener)
    Port("COM3", context(RealClock(), take_over=True)).open()
    assert opener.call_count == 3


class Multimeter:
    """A 34401A's serial port: it works off 120 characters a second, from a buffer of 110."""

    baudrate = 9600

    def __init__(self, clock, wired):
        self.clock, self.wired, self.empty_at_s, self.taken = clock, wired, 0.0, b""

    def buffered(self):
        return max(0, self.empty_at_s - self.clock.now()) * 120

    @property
    def dsr(self):
        return self.wired and self.buffered() < 100

    def write(self, data):
        self.taken += data[: int(110 - self.buffered())]
        self.empty_at_s = max(self.empty_at_s, self.clock.now()) + len(data) / 120


@pytest.mark.parametrize(
    ("flow_control", "wired", "whole"),
    [("dtr_dsr", True, True), ("dtr_dsr", False, True), ("none", True, False)],
)
def test_dtr_dsr_keeps_a_small_buffer_from_overflowing(monkeypatch, flow_control, wired, whole):
    clock = VirtualClock()
    meter, message = Multimeter(clock, wired), 20 * b"VOLT:DC:NPLC 1\n"
    monkeypatch.setattr(serial, "serial_for_url", lambda *name, **settings: meter)
    monkeypatch.setattr(serial_wire, "time", SimpleNamespace(monotonic=clock.now, sleep=clock.sleep))
    Port("COM3", context(clock), flow_control=flow_control).open().write(message)
    assert (meter.taken == message) == whole


@pytest.mark.parametrize("peer", [on_socket, on_pty])
def test_prologix_adapter_is_reached_on_lan_and_on_usb(peer):
    held, commands = [], []

    def answer(request):
        commands.append(request)
        if request == b"++read eoi":
            return held.pop()
        if request.startswith(b"++ver"):
            return b"Unrecognized command\r\n"
        held.append(Scpi.answer(request))
        return b""

    with peer(Scpi.take, answer) as name:
        adapter = name.removesuffix("::SOCKET") if peer is on_socket else f"ASRL::{name}"
        client = Scpi(port(f"PRLGX-{adapter}::9::INSTR"))
        client.connect()
        assert client.ask(5) == 5
        client.link.close()
    assert {b"++addr 9", b"++auto 0"} <= set(commands[: commands.index(b"*IDN?")])
