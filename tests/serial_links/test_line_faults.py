"""The transport, and every driver on it under each fault of a link."""

import os
import socket
import sys
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import pytest
from pytest import approx

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import InputError, LinkError
from sounder_ctl.instruments.base import Slot
from sounder_drivers.links.line import Line
from sounder_drivers.links.ports import Endpoint, parse_address
from tests.serial_links.bench import bench, in_thread, rig_of, until

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")


def _aimed(b, gimbal):
    return b.go(gimbal, 24, -8) == approx((24, -8), abs=0.09) == b.part.position()


def _attenuated(b, attenuator):
    attenuator.set(40)
    attenuator.verify()
    return b.part.setting_db == 40


def _tuned(b, synthesizer):
    return synthesizer.tune(11.25e9, 0).frequency_hz == 11.25e9 == b.part.drive.frequency_hz


def _located(b, receiver):
    fix = until(receiver.fix)
    return fix.longitude_deg == approx(b.part.fix().longitude_deg, abs=1e-6)


JOBS = {
    "flir-ptu": ("rx.gimbal", _aimed),
    "rotctld": ("rx.gimbal", _aimed),
    "zaber": ("rx.gimbal", _aimed),
    "millibox": ("rx.gimbal", _aimed),
    "mini-circuits": ("rx.attenuator", _attenuated),
    "quicksyn": ("rx.oscillator", _tuned),
    "prs10": ("rx.clock", lambda b, clock: clock.state().offset_ns is None),
    "nmea": ("rx.position", _located),
    "gpsd": ("rx.position", _located),
}
FAULTS = {"cut": {}, "short": {}, "garbled": {}, "late": {"duration_s": 0.4}}


def _survives(driver, places):
    """As the rig does it: a lost link is reopened, and any other error ends the run."""
    name, job = JOBS[driver]
    with bench(name, driver, speed=2000, timeout_s=0.3) as b:
        instrument, losses = b.driver(), []

        def attempt():
            try:
                instrument.connect()
                assert job(b, instrument)
            except LinkError as error:
                losses.append(error)
                return False
            return True

        def has_struck_and_passed(kind):
            return attempt() and not b.world.schedule.during(kind, -1, b.world.now())

        until(attempt)
        for kind, keys in FAULTS.items():
            for place in places:
                b.inject(kind, after_replies=place, **keys)
                until(partial(has_struck_and_passed, kind))
        assert all(str(loss).startswith("RX ") for loss in losses)
        return len(losses)


@pytest.mark.parametrize("driver", JOBS)
def test_a_faulty_link_gives_the_right_result_or_is_reopened(driver):
    assert _survives(driver, [1]) > 0


@pytest.mark.long
@pytest.mark.parametrize("driver", [driver for driver in JOBS if driver not in ("nmea", "gpsd")])
def test_a_fault_at_every_reply(driver):
    assert _survives(driver, range(32)) > 32


def _line(address, timeout_s=0.3):
    rig = rig_of("rx.clock", {"driver": "any", "address": address})
    slot = Slot("rx.clock", rig.rx.clock, rig, RealClock(), print)
    return Line(slot, timeout_s=timeout_s, terminator="\r", baud=9600)


@pytest.mark.parametrize(
    ("chunk", "pause_s", "words"), [(b"1", 0.02, "no reply"), (b"1" * 4096, 0, "makes no sense")]
)
def test_a_dripping_or_endless_reply_does_not_outlast_the_deadline(chunk, pause_s, words):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def babble(stopping):
            with server.accept()[0] as peer, suppress(OSError):
                while not stopping.wait(pause_s):
                    peer.sendall(chunk)

        line = _line(f"127.0.0.1:{server.getsockname()[1]}", 0.3 if pause_s else 20)
        with in_thread(babble):
            line.open()
            with pytest.raises(LinkError, match=words):
                line.read_line()
    with pytest.raises(LinkError, match="not connected"):
        line.ask("ID?")


@needs_terminals
def test_a_port_has_one_owner():
    with bench("rx.clock", "prs10") as b:
        first = b.connected()
        with pytest.raises(LinkError, match="another program has the port open"):
            b.connected()
        assert first.state().locked


@needs_terminals
def test_an_adapter_that_returns_under_another_name_is_found_by_serial_number(monkeypatch):
    plugged = []
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged)
    line = _line("usb:ft12ab", 5)
    with pytest.raises(LinkError, match="plugged in: none"):
        line.open()
    terminals = [os.openpty(), os.openpty()]
    for (ours, theirs), serial_number in zip(terminals, ("FT12AB", "FT12ABA"), strict=True):
        plugged[:] = [SimpleNamespace(device=os.ttyname(theirs), serial_number=serial_number)]
        line.open()
        os.write(ours, b"here\r")
        assert line.read_line() == "here"
        os.close(ours)
        os.close(theirs)
        with pytest.raises(LinkError, match="link was lost"):
            line.ask("ID?")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("COM10", "COM10"),
        (" ASRL3::INSTR", "COM3"),
        ("ASRL/dev/ttyUSB0::INSTR", "/dev/ttyUSB0"),
        ("192.0.2.1", Endpoint("192.0.2.1", 4000)),
        ("socket://ptu.lab:23", Endpoint("ptu.lab", 23)),
        ("TCPIP0::192.0.2.1::23::SOCKET", Endpoint("192.0.2.1", 23)),
        ("[2001:db8::1]:23", Endpoint("2001:db8::1", 23)),
    ],
)
def test_addresses_as_people_type_them(typed, meant):
    assert parse_address(typed, 4000) == meant


@pytest.mark.parametrize("typed", ["", "host:70000", "two words", "spy://COM1?file=x", "ptu.lab"])
def test_a_bad_address_is_refused_before_anything_is_opened(typed):
    with pytest.raises(InputError, match=r"\[rx.clock\]: address"):
        _line(typed)
