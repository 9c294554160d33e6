"""Our drivers against other people's servers, and their clients against our simulators."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest
from pytest import approx

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import LinkError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.registry import make_driver
from sounder_drivers.contracts import checks_for
from tests.serial_links.bench import bench, rig_of, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs Debian's programs")

SENTENCES = """\
$GNGGA,120000.00,4041.6520,N,07359.1360,W,1,09,0.9,12.0,M,-32.8,M,,*78
$GNRMC,120000.00,A,4041.6520,N,07359.1360,W,0.02,211.4,150626,12.6,W,A*23
$GPHDT,123.4,T*31
"""


@contextmanager
def _daemon(name, driver, command):
    """Start `command(port)` on loopback, and give our driver once it has connected."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    rig = rig_of(name, {"driver": driver, "address": f"127.0.0.1:{port}"})
    instrument = make_driver(Slot(name, dict(rig.devices())[name], rig, RealClock(), print))
    environment = os.environ | {"PATH": os.environ["PATH"] + os.pathsep + "/usr/sbin"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def answers():
        with suppress(LinkError):
            return instrument.connect()

    with subprocess.Popen(
        command(str(port)), env=environment, start_new_session=True, **quiet
    ) as process:
        try:
            until(answers)
            yield instrument
        finally:
            instrument.close()
            os.killpg(process.pid, signal.SIGKILL)


def _rotctld(program):
    limits = "min_el=-60,max_el=60,min_az=-180,max_az=180"
    command = [program("rotctld"), "-m1", "-T", "127.0.0.1", "-C", limits, "-t"]
    return _daemon("rx.gimbal", "rotctld", lambda port: [*command, port])


def test_we_move_hamlibs_rotator_and_refuse_a_target_outside_its_limits(program):
    with _rotctld(program) as gimbal:
        assert gimbal.connect().model == "Dummy rotator"
        assert (gimbal.travel().pan_deg, gimbal.travel().tilt_deg) == ((-180, 180), (-60, 60))
        gimbal.move_to(3.5, -2)
        until(lambda: gimbal.slot.clock.sleep(0.1) or gimbal.position() == (3.5, -2))
        for target in ((181, 0), (0, -61), (float("nan"), 0)):
            with pytest.raises(RigError, match="outside its limits"):
                gimbal.move_to(*target)
        with pytest.raises(RigError, match="it refused"):
            gimbal._command("P 500 0", "set_pos")
        gimbal.halt()
        theirs = [program("rotctl"), "-m2", "-r", gimbal.slot.table.address, "p"]
        assert subprocess.check_output(theirs, timeout=20).split() == [b"3.50", b"-2.00"]


@pytest.mark.long
def test_the_contract_holds_against_hamlibs_rotator(program):
    with _rotctld(program) as gimbal:
        for check in checks_for("gimbal"):
            check(gimbal)


def test_we_read_gpsfake(program, tmp_path):
    log = tmp_path / "site.nmea"
    log.write_text(SENTENCES, newline="\r\n")
    command = [program("gpsfake"), "-q", "-c", "0.05", "-P"]
    with _daemon("rx.position", "gpsd", lambda port: [*command, port, str(log)]) as receiver:
        fix = until(lambda: (fix := receiver.fix()) and fix.altitude_m and fix)
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == approx((40.6942, -73.9856, 12))


def test_gpsd_decodes_our_simulated_receiver(program):
    with bench("rx.position", "nmea") as b:
        receiver, truth = b.served.models["rx.position"], b.part.fix()
        # gpsd reports a cycle when the next one, with a later time, begins.
        stream = b"".join(time.sleep(0.05) or receiver.report() for _ in range(4))
    decoded = subprocess.check_output([program("gpsdecode")], input=stream, timeout=20)
    report = [json.loads(line) for line in decoded.splitlines() if b"altMSL" in line][-1]
    assert (report["lat"], report["lon"]) == approx((truth.latitude_deg, truth.longitude_deg))


def test_hamlibs_client_drives_our_rotctld(program):
    with bench("rx.gimbal", "rotctld") as b:
        client = [program("rotctl"), "-m2", "-r", b.address]
        subprocess.run([*client, "P", "16", "8"], check=True, timeout=20)
        until(lambda: b.part.position() == (16, 8))
        assert subprocess.check_output([*client, "p"], timeout=20).split() == [b"16.00", b"8.00"]


@pytest.mark.parametrize(
    ("quirks", "offset", "counts"), [([], 0, 2048 - 5120), (["gim04"], 448, -303_750)]
)
def test_robotis_sdk_drives_our_millibox(quirks, offset, counts):
    import dynamixel_sdk as sdk

    with bench("rx.gimbal", "millibox", *quirks) as b:
        port, protocol = sdk.PortHandler(b.address), sdk.PacketHandler(2.0)
        assert port.openPort()
        # Its own deadline is a few milliseconds.
        port.setPacketTimeout = lambda _: port.setPacketTimeoutMillis(5000)
        assert protocol.ping(port, 2) == (1110, 0, 0)
        for goal, pan_deg in ((counts, -90), *[(-131_073, -38.8364)] * len(quirks)):
            assert protocol.write4ByteTxRx(port, 1, 116 + offset, goal % 2**32) == (0, 0)
            until(lambda: not b.part.pan.moving())
            assert b.part.pan.position() == approx(pan_deg, abs=1e-4)
            assert protocol.read4ByteTxRx(port, 1, 132 + offset) == (goal % 2**32, 0, 0)
        port.closePort()
