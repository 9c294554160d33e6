"""Who the agent serves, and what it does when the Wi-Fi fails."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import LinkError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.kinds import CodeRequest
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.instruments.rig_lock import lock_rig
from sounder_ctl.schema.rig_file import parse_rig
from sounder_drivers.agent import served as served_module
from sounder_drivers.agent.keys import Keyring
from sounder_drivers.agent.messages import Reply, Request
from sounder_drivers.agent.sockets import Client, endpoint_of
from sounder_sim.gimbal import Gimbal
from sounder_sim.parts import CodeSource, Oscillator
from sounder_sim.serving import serve
from sounder_sim.world import World
from tests.agent.carts import Carts, carts
from tests.serial_links.bench import until


@dataclass
class Site:
    carts: Carts
    world: World
    held: ExitStack
    prompts: list

    def remote(self, kind, clock=None, **agent_keys):
        """Instruments that share a clock belong to one program."""
        rig, name = self.carts.rig, f"tx.{kind}"
        rig = rig.model_copy(update={"agent": rig.agent.model_copy(update=agent_keys)})
        slot = Slot(name, dict(rig.devices())[name], rig, clock or self.world.clock, self.ask)
        instrument = make_driver(slot)
        self.held.callback(instrument.close)
        return instrument

    def connected(self, kind, **keys):
        instrument = self.remote(kind, **keys)
        until(lambda: _tried(instrument.connect))
        return instrument

    def ask(self, prompt):
        self.prompts.append(prompt)
        self.world.carry_out(prompt)

    @property
    def pan(self):
        return self.world.part("tx.gimbal", Gimbal).pan


def _tried(action):
    with suppress(LinkError):
        return action() or True


@pytest.fixture
def site(tmp_path):
    with ExitStack() as held:

        def make(dead_man_s=30.0, speed=20.0, **drivers):
            tables = {kind: {"driver": name} for kind, name in drivers.items()}
            served = held.enter_context(serve(parse_rig({"tx": tables}, "rig"), None, speed))
            both = held.enter_context(carts(served.rig, tmp_path, dead_man_s))
            return Site(both, served.world, held, [])

        yield make


def test_nobody_off_the_list_is_served(site, tmp_path, monkeypatch):
    s = site(gimbal="flir-ptu")
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path / "a stranger"))
    with pytest.raises(RigError, match="not on the list"):
        s.remote("gimbal").connect()
    assert any("Refused a computer" in line for line in s.carts.told)


def test_a_client_without_encryption_gets_nothing(site):
    s = site(gimbal="flir-ptu")
    with zmq.Context.instance().socket(zmq.DEALER) as plain:
        plain.linger = 0
        plain.connect(f"tcp://{s.carts.wifi.address}")
        with suppress(zmq.Again):
            ping = Request(action="ping", program="", instrument="", session="")
            plain.send(ping.encoded(), zmq.DONTWAIT)
        s.connected("gimbal").position()
        assert not plain.poll(200)
    assert s.carts.wifi.carried and b"position" not in s.carts.wifi.carried


def test_an_agent_with_another_key_is_not_trusted(site, tmp_path):
    s = site(gimbal="flir-ptu")
    other = Keyring(tmp_path / "other").own().public.hex()
    with pytest.raises(LinkError, match="paired"):
        s.remote("gimbal", key=other, timeout_s=0.3).connect()


def test_a_computer_taken_off_the_list_is_cut_off_at_once(site):
    s = site(gimbal="flir-ptu")
    gimbal = s.connected("gimbal", timeout_s=1)
    s.carts.keyring.allowed.put("rx", None)
    with pytest.raises(LinkError):
        gimbal.move_to(30, 0)
    assert s.pan.target_deg == 0


@pytest.mark.parametrize("agents_date_ahead_s", [-86_400, 86_400])
def test_a_move_that_timed_out_is_never_carried_out_later(site, monkeypatch, agents_date_ahead_s):
    class WrongDate:
        monotonic, sleep = time.monotonic, time.sleep
        time = staticmethod(lambda: time.time() + agents_date_ahead_s)

    monkeypatch.setattr(served_module, "time", WrongDate)
    s = site(gimbal="flir-ptu")
    gimbal = s.connected("gimbal", timeout_s=1)
    gimbal.prepare()
    gimbal.move_to(3, 0)
    arrived, handle = [], s.carts.agent._handle

    def without_the_farewell(*received):
        """It would end the session, and so hide a failure of the deadline."""
        if b'"leave"' not in received[-1]:
            handle(*received)
        arrived.append(received[-1])

    monkeypatch.setattr(s.carts.agent, "_handle", without_the_farewell)
    s.carts.wifi.up.clear()
    with pytest.raises(LinkError, match="no reply"):
        gimbal.move_to(90, 0)
    s.carts.wifi.up.set()
    until(lambda: any(b"move_to" in message for message in arrived))
    s.carts.agent.served["tx.gimbal"]._worker.submit(int).result(20)
    assert s.pan.target_deg == approx(3, abs=0.01)


def test_a_move_that_the_gimbal_takes_too_late_is_halted(site):
    s = site(gimbal="rotctld", speed=0.05)
    gimbal = s.connected("gimbal", timeout_s=1)
    s.world.inject("late", "tx.gimbal", duration_s=1.3)
    with pytest.raises(LinkError, match="no reply"):
        gimbal.move_to(170, 0)
    until(lambda: 0 < s.pan.target_deg < 90)


def test_time_asleep_counts_towards_expiry(monkeypatch):
    stopwatch, date = served_module.Stopwatch(), time.time
    monkeypatch.setattr(time, "time", lambda: date() - 3600)
    assert 0 <= stopwatch.now() < 600
    monkeypatch.setattr(time, "time", date)
    assert stopwatch.now() >= 3600


def test_silence_stops_motion_and_the_transmitter_and_the_rx_cart_is_told(site):
    s = site(dead_man_s=1.0, speed=1, gimbal="flir-ptu", awg="m8195a", oscillator="quicksyn")
    gimbal, awg, oscillator = (s.connected(kind) for kind in ("gimbal", "awg", "oscillator"))
    source, drive = s.world.part("tx.awg", CodeSource), s.world.part("tx.oscillator", Oscillator)
    request = CodeRequest((7, 6), 500e6, 7e9)
    awg.play(request)
    oscillator.tune(11.25e9, 0)
    for each in (oscillator, awg):
        each.output(True)
    gimbal.move_to(170, 0, 1.0)
    time.sleep(1.5)
    assert source.is_on and drive.drive.on and s.pan.moving(), "the heartbeat keeps it going"
    s.carts.wifi.up.clear()
    until(lambda: not (source.is_on or drive.drive.on or s.pan.moving()))
    s.carts.wifi.up.set()
    with pytest.raises(LinkError, match="turned the transmitter off"):
        awg.verify()
    awg.connect()
    assert not awg.play(request).restarted


def test_the_transmitter_is_turned_off_once_it_can_be_reached_again(site):
    s = site(dead_man_s=0.5, oscillator="quicksyn")
    oscillator, part = s.connected("oscillator"), s.world.part("tx.oscillator", Oscillator)
    oscillator.tune(11.25e9, 0)
    oscillator.output(True)
    s.world.inject("garbled", "tx.oscillator")
    oscillator.close()
    until(lambda: any("is safe" in line for line in s.carts.told))
    assert not part.drive.on


def test_two_programs_cannot_drive_the_tx_cart(site):
    s = site(gimbal="flir-ptu")
    first, second = s.connected("gimbal"), s.remote("gimbal", clock=RealClock())
    with pytest.raises(LinkError, match="another program"):
        second.connect()
    with pytest.raises(RigError, match="Another program"):
        lock_rig(s.carts.agent._own_rig)
    first.position()
    first.close()
    until(lambda: _tried(second.connect))


def test_a_drivers_prompt_and_its_errors_reach_the_rx_cart(site):
    s = site(gimbal="millibox")
    gimbal = s.connected("gimbal")
    s.world.inject("power-cycle", "tx.gimbal")
    gimbal.connect()
    gimbal.prepare()
    [prompt] = s.prompts
    assert "without power" in prompt.text
    assert (prompt.instrument, prompt.values) == ("tx.gimbal", (0, 0))
    with pytest.raises(RigError, match=r"^TX gimbal \(millibox.*outside its limits"):
        gimbal.move_to(200, 0)


def test_a_simulated_instrument_cannot_pass_for_a_real_one(site):
    slot = site(gimbal="flir-ptu").remote("gimbal").slot
    table = slot.table.model_copy(update={"simulated": False})
    instrument = make_driver(Slot(slot.name, table, slot.rig, slot.clock, print))
    with pytest.raises(RigError, match="simulated = true"):
        instrument.connect()
    instrument.close()


def test_any_message_from_a_listed_computer_gets_an_answer(site):
    s = site(gimbal="rotctld")
    keys = Keyring.of_this_user().own(), s.carts.keyring.own().public
    client = Client(endpoint_of(s.carts.wifi.address), *keys)
    s.held.callback(client.close)
    who = {"program": "p", "instrument": "tx.gimbal", "session": "s"}
    hello = Reply.model_validate_json(client.greet(Request(action="ping", **who).encoded(), 20))
    timing = {"boot": hello.boot, "start_by_s": 1e9, "given_up_s": 1e9, "simulated": True}
    call = {"action": "call", "operation": "connect", **who, **timing}
    assert b'"done"' in client.greet(json.dumps(call).encode(), 20)
    values = st.none() | st.floats() | st.text(max_size=3) | st.lists(st.integers(), max_size=2)
    operations = st.sampled_from(["move_to", "position", "slot", "__init__", "_start", "set"])
    arguments = st.dictionaries(st.sampled_from(["pan_deg", "tilt_deg", "self", "x"]), values)

    @given(
        operations, arguments, st.dictionaries(st.sampled_from(sorted(call)), values, max_size=1)
    )
    def answered(operation, arguments, damage):
        message = call | {"operation": operation, "arguments": arguments} | damage
        reply = Reply.model_validate_json(client.greet(json.dumps(message).encode(), 20))
        assert "driver failed" not in reply.message
        assert reply.status != "done" or operation in ("move_to", "position")

    answered()
    assert b"different versions" in client.greet(b"\xff", 20)


def test_pairing_and_serving_from_the_command_line(sounder, tmp_path, monkeypatch):
    command = [sys.executable, "-m", "sounder_ctl", "agent", "--rig", "sim", "--pair"]
    environment = os.environ | {"SOUNDER_STATE_DIR": str(tmp_path / "tx")}
    with subprocess.Popen(
        [*command, "--listen", "127.0.0.1:0"], env=environment, stdout=subprocess.PIPE, text=True
    ) as agent:
        try:
            address, code = re.search(r"agent pair (\S+) (\S+)", agent.stdout.readline()).groups()
            with monkeypatch.context() as hurried:
                hurried.setattr("sounder_drivers.agent.pairing._PATIENCE_S", 0.3)
                wrong = sounder("agent", "pair", address, "0000-0000-0000")
            assert (wrong.code, "Not paired" in wrong.err) == (1, True)
            typed = code.lower().replace("0", "o").split("-")
            key = sounder("agent", "pair", address, *typed, "--json").json["key"]
            assert key == Keyring(tmp_path / "tx" / "agent").own().public.hex()
            table = {"driver": "flir-ptu", "remote": True, "simulated": True}
            rig = parse_rig({"tx": {"gimbal": table}, "agent": {"address": address}}, "rig")
            gimbal = make_driver(Slot("tx.gimbal", rig.tx.gimbal, rig, RealClock(), print))
            until(lambda: _tried(gimbal.connect))
            assert gimbal.position() == (0, 0)
            gimbal.close()
        finally:
            agent.terminate()
        assert sys.platform == "win32" or "transmitter off" in agent.stdout.read()
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path / "tx"))
    [listed] = sounder("agent", "list", "--json").json["allowed"]
    assert sounder("agent", "forget", listed["name"]).code == 0
    assert "Add --pair" in sounder("agent", "--rig", "sim").err


def test_the_agent_listens_on_loopback_unless_told_otherwise():
    from inspect import signature

    from sounder_drivers.commands.agent import serve as command

    assert endpoint_of(signature(command).parameters["listen"].default).host == "127.0.0.1"


@pytest.mark.parametrize(
    "arguments",
    [[], ["--rig", "sim", "--dead-man", "0"], ["pair", "127.0.0.1", "short"], ["forget", "x"]],
)
def test_bad_input_exits_2(sounder, arguments):
    assert sounder("agent", *arguments).code == 2
