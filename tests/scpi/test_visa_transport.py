"""The transport on each protocol, under each fault of a link."""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.kinds import Acquirer, CaptureSettings, CodeRequest, SweepSettings
from sounder_drivers.links import visa_port
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaLink, VisaOptions
from sounder_drivers.links.visa_port import resource_name
from sounder_sim.acquirers import Scope
from sounder_sim.parts import CodeSource
from tests.scpi.rigs import (
    ANALYSERS,
    GENERATORS,
    IMPATIENT_S,
    PROTOCOLS,
    SCOPES,
    finish,
    hurry,
    take,
    wired,
)

SHORT = CaptureSettings(2.5e6, 20_000, 1.0)


def _link(bench):
    slot = Slot(bench.name, bench.table, bench.served.rig, bench.world.clock, id)
    link = VisaLink(slot, VisaOptions(timeout_s=60))
    bench.made.append(link)
    link.open(".*", "anything")
    return link


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("fault", ["cut", "cut-mid-block", "stall", "late", "short", "garbled"])
def test_a_damaged_block_is_never_taken_for_the_other_channel(protocol, fault):
    with wired("infiniium", protocol) as bench:
        scope = bench.connected()
        scope.configure(SHORT)
        scope.arm()
        finish(scope)
        hurry(scope)
        lasts_s = 2 * IMPATIENT_S if fault in ("stall", "late") else 0.0
        bench.world.inject(fault, min_bytes=10_000, duration_s=lasts_s)
        with pytest.raises(LinkError, match=r"RX digitizer \(infiniium, TCPIP"):
            scope.fetch()
        with pytest.raises(LinkError, match="not connected"):
            scope.verify()
        scope = bench.connected()
        scope.configure(SHORT)
        capture, truth = take(scope), bench.world.part("rx.digitizer", Scope).capture(1.0)
        assert np.abs(capture.q.volts() - truth.q.volts()[: SHORT.samples]).max() < 2e-5


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("quirk", ["dripping-reply", "endless-reply"])
def test_a_reply_that_never_ends_meets_the_deadline_or_the_limit(protocol, quirk):
    with wired("keysight-psg", protocol) as bench:
        link = _link(bench)
        hurry(link)
        bench.quirk(quirk)
        with pytest.raises(LinkError):
            link.ask(":FREQ?", str)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_half_a_number_is_not_a_number(protocol):
    with wired("keysight-psg", protocol) as bench:
        link = _link(bench)
        hurry(link)
        bench.world.inject("short", bench.name)
        with pytest.raises(LinkError):
            link.ask(":FREQ?", replies.number)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_unanswered_query_does_not_put_the_next_out_of_step(protocol):
    with wired("keysight-psg", protocol) as bench:
        link = _link(bench)
        hurry(link)
        with pytest.raises(LinkError, match=r'no complete reply to ":NOT:HERE\?" in 0.3 s'):
            link.ask(":NOT:HERE?", str)
        assert _link(bench).ask(":FREQ?", replies.number) == 10e9


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("size", [4095, 4096, 20_479, 20_480])
def test_a_reply_as_long_as_a_chunk_arrives(protocol, size):
    with wired("keysight-psg", protocol) as bench:
        bench.answer_with({"*OPT?": "x" * size})
        link = _link(bench)
        assert link.ask("*OPT?", len) == size
        assert link.ask(":FREQ?", replies.number) == 10e9


@pytest.mark.parametrize("protocol", [*PROTOCOLS, "another library"])
def test_a_block_of_line_feeds_arrives_whole(protocol, monkeypatch):
    if protocol == "another library":
        # As with a vendor's VISA, whose sockets are out of reach.
        monkeypatch.setattr(visa_port.VisaPort, "_take_over_sockets", lambda self: None)
    data = b"\n" * 2_500_000
    with wired("keysight-psg", protocol if protocol in PROTOCOLS else "socket") as bench:
        bench.answer_with({"*OPT?": b"#72500000" + data})
        link = _link(bench)
        assert link.ask_block("*OPT?", len(data)) == data
        assert link.ask(":FREQ?", replies.number) == 10e9
        with pytest.raises(LinkError, match="has 2,500,000 bytes, not 100"):
            link.ask_block("*OPT?", 100)


@pytest.mark.parametrize("protocol", ["vxi11", "hislip"])
def test_a_waveform_uploads_over_the_framed_protocols(protocol):
    with wired("m8195a", protocol) as bench:
        bench.connected().play(CodeRequest((11, 9), 499.9375e6, 0.0, 7999))
        assert bench.world.part("rx.awg", CodeSource).code.marker_every == 7999


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_closed_port_and_a_power_cut_are_lost_links(protocol):
    with wired("rs-smb", protocol) as bench:
        generator = bench.connected()
        bench.world.inject("power-cycle", bench.name)
        with pytest.raises(LinkError, match="lost"):
            generator.verify()
    with pytest.raises(LinkError, match=r"RX oscillator \(rs-smb"):
        generator.connect()


@pytest.mark.parametrize(("protocol", "name"), [("vxi11", "inst0"), ("hislip", "hislip0")])
def test_a_device_name_that_is_not_served_fails_instead_of_hanging(protocol, name):
    with wired("rs-smb", protocol) as bench, pytest.raises(LinkError, match="cannot connect"):
        bench.connected(address=bench.address.replace(name, f"{name[:-1]}7"))


def test_an_upload_to_a_peer_that_does_not_read_ends():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        name = resource_name(f"127.0.0.1:{deaf.getsockname()[1]}", 5025)
        port = visa_port.VisaPort(name, None, IMPATIENT_S)
        port.allow(60)
        with pytest.raises(TimeoutError):
            port.write(bytes(64 << 20))
        port.close()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_small_writes_are_not_held_back(protocol):
    with wired("rs-smb", protocol) as bench:
        [used] = _link(bench)._port._sockets
        assert used.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize("driver", [*SCOPES, *ANALYSERS, *GENERATORS, "m8195a", "keysight-11713"])
def test_verify_and_a_poll_each_take_one_round_trip(driver):
    set_up = {
        "awg": lambda awg: awg.play(CodeRequest((7, 6), 1e9)),
        "attenuator": lambda attenuator: attenuator.set(25),
        "oscillator": lambda generator: generator.tune(11.25e9, 0.0),
        "digitizer": lambda scope: scope.configure(SHORT),
        "analyser": lambda vna: vna.configure(SweepSettings(141e9, 143e9, 101, 1e3, 0.0, 20)),
    }
    with wired(driver) as bench:
        instrument = bench.connected()
        set_up[instrument.kind](instrument)
        calls = [instrument.verify]
        if isinstance(instrument, Acquirer):
            instrument.arm()
            calls.append(instrument.is_done)
        port = instrument._link._port
        with patch.object(port, "write", wraps=port.write) as write:
            for call in calls:
                call()
        assert write.call_count == len(calls)


def test_confirmed_writes_never_arrive_merged():
    with wired("keysight-psg") as bench:
        bench.quirk("merged-writes")
        assert bench.connected(confirm_writes=True).tune(11.25e9, 0.0).frequency_hz == 11.25e9
        with socket.create_connection(("127.0.0.1", bench.port), IMPATIENT_S) as hasty:
            hasty.sendall(b":POW 0\n*IDN?\n")
            with pytest.raises(TimeoutError):
                hasty.recv(100)


def test_two_threads_each_get_their_own_replies():
    with wired("keysight-psg") as bench, ThreadPoolExecutor(2) as threads:
        link = _link(bench)
        interval_s = sys.getswitchinterval()
        sys.setswitchinterval(1e-5)
        try:
            asked = threads.map(lambda q: link.ask(q, replies.number), [":FREQ?", ":POW?"] * 200)
            assert list(asked) == [10e9, -20.0] * 200
        finally:
            sys.setswitchinterval(interval_s)


def test_a_refusal_names_the_command_and_keeps_the_link():
    with wired("keysight-psg") as bench:
        generator = bench.connected()
        with pytest.raises(RigError, match=r'refused ":FREQ 9.*-222 Data out of range') as caught:
            generator.tune(90e9, 0.0)
        assert not isinstance(caught.value, LinkError)
        assert generator.tone().frequency_hz == 10e9


def test_the_wrong_instrument_is_named_and_left_alone():
    with wired("infiniivision") as bench:
        for driver in "infiniium", "tek-mso", "rs-rto":
            with pytest.raises(RigError, match=r"this is a KEYSIGHT TECHNOLOGIES DSO-X 4104A"):
                bench.connected(driver=driver)
        assert not bench.model.errors


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("scope.lab", "TCPIP::scope.lab::4000::SOCKET"),
        (" 192.0.2.1:5025 ", "TCPIP::192.0.2.1::5025::SOCKET"),
        ("tcpip0::Scope::5025::socket", "TCPIP0::Scope::5025::SOCKET"),
        ("TCPIP::192.0.2.1::hislip0::INSTR", "TCPIP::192.0.2.1::hislip0::INSTR"),
        ("GPIB0::28::INSTR", "GPIB0::28::INSTR"),
    ],
)
def test_addresses_as_people_write_them(address, name):
    assert resource_name(address, 4000) == name


@pytest.mark.parametrize(
    "address", ["", "a b", "host:0", "host:99999", "TCPIP::host::x::SOCKET", "http://h", "COM7"]
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="Write it as"):
        resource_name(address, 5025)
