"""The frame that every protocol shares, tried with a bare socket and a toy instrument."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
import serial

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.schema.angles import Aim, End, Mount
from sounder_ctl.schema.plan import Prompt, Setup
from sounder_ctl.schema.rig import Device
from sounder_ctl.schema.rig_file import load_rig, parse_rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.schema.site import Site
from sounder_sim.serving import rig_text, serve
from sounder_sim.wire._model import LineModel
from sounder_sim.world import World

BLOCK = b"#44000" + bytes(4000) + b"\n"


class Toy(LineModel):
    kind = "digitizer"
    address_format = "socket://{host}:{port}"
    quirks = {"rude": "It says no."}
    count = 0

    def answer(self, line):
        self.count += 1
        if self.quirk_once("rude"):
            return b"no\n"
        return BLOCK if line == "block" else b"count %d\n" % self.count

    def power_cycle(self):
        self.count = 0


@contextmanager
def toy(serial_port=False):
    world = World(load_rig("sim"), None, RealClock())
    model = Toy("rx.digitizer", Device(driver="toy"), world)
    model.serial_port = serial_port
    listener = model.listen()
    try:
        yield world, listener
    finally:
        model.link.closing.set()
        listener.close()


@contextmanager
def client(listener):
    connection = socket.create_connection(("127.0.0.1", listener.port), timeout=10)
    with connection, connection.makefile("rb") as replies:

        def ask(line):
            try:
                connection.sendall(line + b"\n")
                return replies.readline()
            except ConnectionError:
                return b""

        yield ask


def test_state_outlives_a_client_and_not_a_power_cycle():
    with toy() as (world, listener):
        for expected in (b"count 1\n", b"count 2\n"):
            with client(listener) as ask:
                assert ask(b"x") == expected
        with client(listener) as ask:
            assert ask(b"x") == b"count 3\n"
            world.inject("power-cycle")
            assert ask(b"x") == b""
        with client(listener) as ask:
            assert ask(b"x") == b"count 1\n"


def test_a_client_that_dies_in_mid_transfer_leaves_the_server_well():
    with toy() as (_, listener):
        with socket.create_connection(("127.0.0.1", listener.port), timeout=10) as connection:
            connection.sendall(b"block\n" * 5000 + b"half a li")
            assert connection.recv(2) == b"#4"
        with client(listener) as ask:
            assert ask(b"x").startswith(b"count")


def test_a_cut_in_mid_block_waits_for_a_block_and_may_keep_the_link_down():
    with toy() as (world, listener):
        world.inject("cut-mid-block", duration_s=600)
        with client(listener) as ask:
            assert ask(b"x") == b"count 1\n"
            assert ask(b"block") == BLOCK[: len(BLOCK) // 2]
        with client(listener) as ask:
            assert ask(b"x") == b""


def test_garbled_short_and_quirky_replies_strike_once_each():
    with toy() as (world, listener), client(listener) as ask:
        world.inject("garbled", after_replies=1)
        assert ask(b"x") == b"count 1\n"
        garbled = ask(b"x")
        assert garbled.endswith(b"t 2\n") and not garbled.isascii()
        world.inject("short")
        assert ask(b"x\nx") == b"councount 4\n"
        world.inject("quirk", name="rude")
        assert (ask(b"x"), ask(b"x")) == (b"no\n", b"count 6\n")


@pytest.mark.parametrize(("kind", "others_answered"), [("late", True), ("stall", False)])
def test_a_late_reply_holds_one_connection_and_a_stall_holds_all(kind, others_answered):
    with toy() as (world, listener):
        world.inject(kind, duration_s=600)
        for answered, wait_s in ((False, 0.3), (others_answered, 10 if others_answered else 0.3)):
            with socket.create_connection(("127.0.0.1", listener.port), wait_s) as connection:
                connection.sendall(b"x\n")
                try:
                    assert connection.recv(100) == b"count 2\n" and answered
                except TimeoutError:
                    assert not answered


@pytest.mark.parametrize("platform", [sys.platform, "win32"])
def test_a_serial_port_serves_one_client_after_another(platform, monkeypatch):
    monkeypatch.setattr("sounder_sim.wire._listeners.sys", type("sys", (), {"platform": platform}))
    with toy(serial_port=True) as (_, listener):
        assert listener.address.startswith("socket://127.0.0.1:") == (platform == "win32")
        for expected in (b"count 1\n", b"count 2\n"):
            with serial.serial_for_url(listener.address, timeout=10) as port:
                port.write(b"x\r")
                assert port.readline() == expected


def test_the_operator_is_served_and_sees_the_whole_prompt():
    with serve(parse_rig({}, "test")) as served:
        rig = served.rig
        operator = make_driver(Slot("operator", rig.operator, rig, RealClock(), print))
        operator.connect()
        site = Site(name="café\n", tx=Aim(30, -3))
        operator.carry_out(Prompt("Stand there", Setup(rx_mount=Mount(70, 5)), site=site))
        placed = served.world.channel.arrangements.at(served.world.now())
        assert placed.mounts[End.RX] == Mount(70, 5)
        with pytest.raises(RigError, match="needs a distance"):
            operator.carry_out(Prompt("", Setup("bench")))
        operator.close()
        host, port = rig.operator.address.split(":")
        with socket.create_connection((host, int(port)), timeout=10) as connection:
            connection.sendall(b"\xff[[[\n")
            assert "not a prompt" in json.loads(connection.recv(4096))["error"]


def test_a_real_rigs_addresses_are_replaced_and_its_settings_kept(tmp_path):
    gimbal = {"driver": "rotctld", "address": "192.0.2.11:4533", "tilt_limits_deg": [0, 30]}
    table = {"preset": "28", "radio": {"slide_factor": 4000}, "rx": {"gimbal": gimbal}}
    with serve(parse_rig(table, "test"), speed=20) as served:
        (tmp_path / "rig.toml").write_text(rig_text(served.rig))
    rig = load_rig(tmp_path / "rig.toml")
    assert rig.model_copy(update={"folder": None}) == served.rig
    assert rig.rx.gimbal.address.startswith("127.0.0.1:") and rig.rx.gimbal.simulated
    assert (rig.clock.speed, rig.radio.frequency_hz, rig.rx.gimbal.tilt_limits_deg) == (
        20,
        28e9,
        (0, 30),
    )


def test_an_unknown_model_or_quirk_is_refused():
    with (
        pytest.raises(InputError, match="Did you mean 'flir-ptu'"),
        serve(parse_rig({"rx": {"gimbal": {"driver": "flir-pt"}}}, "test")),
    ):
        pytest.fail("it was served")
    scene = Scene(fault=[{"kind": "quirk", "instrument": "operator", "name": "sulks"}])
    with pytest.raises(InputError, match="no quirk 'sulks'"), serve(parse_rig({}, "test"), scene):
        pytest.fail("it was served")


def test_the_command_never_overwrites_a_file(sounder, tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    result = sounder("sim", "--write-rig", tmp_path / "rig.toml")
    assert result.code == 2 and "already exists" in result.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
@pytest.mark.parametrize(
    "stop", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.long)]
)
def test_the_command_serves_the_same_rig_as_in_process_and_exits_cleanly(stop, sounder, tmp_path):
    rig_file = tmp_path / "rig.toml"
    command = [sys.executable, "-m", "sounder_ctl", "sim", "--write-rig", rig_file, "--speed", "20"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            while not rig_file.exists() and server.poll() is None:
                time.sleep(0.05)
            assert rig_file.exists(), server.stderr.read()
            on_wire, in_process = (
                sounder("calibrate", "--rig", rig, "--out", tmp_path / name, "--json").json
                for rig, name in ((rig_file, "wire"), ("sim", "direct"))
            )
        finally:
            server.send_signal(stop)
        _, errors = server.communicate(timeout=60)
    assert server.returncode == 0 and b"Traceback" not in errors
    assert on_wire["system_gain_db"] == pytest.approx(in_process["system_gain_db"], abs=0.15)
    drivers = [table.driver for _, table in load_rig(rig_file).devices()]
    assert (drivers.count("m8195a"), drivers.count("flir-ptu")) == (2, 2) and "infiniium" in drivers
