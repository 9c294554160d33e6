"""A 16 MB block of 16-bit noise over an unthrottled raw socket, beside pyvisa's own reader."""

import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvisa

from benchmarks.harness import Row, best_s
from sounder_ctl.base.clock import RealClock
from sounder_ctl.instruments.base import Slot
from sounder_ctl.schema.rig import Device, Rig
from sounder_drivers.links.visa import VisaLink, VisaOptions

SAMPLES = 8_000_000
# In a process of its own, as an instrument is, so that it never waits for the reader's thread.
_SERVER = f"""
import socket, numpy as np
data = np.random.default_rng(1).normal(0, 4000, {SAMPLES}).astype("<i2").tobytes()
block = b"#8%08d" % len(data) + data + b"\\n"
with socket.create_server(("127.0.0.1", 0)) as server:
    print(server.getsockname()[1], flush=True)
    for _ in range(2):
        with server.accept()[0] as client:
            for line in client.makefile("rb"):
                client.sendall(b"Bench,Block,1,1\\n" if line.startswith(b"*IDN?") else block)
"""


def measure() -> Iterator[Row]:
    read: dict[str, Any] = {}
    with subprocess.Popen([sys.executable, "-c", _SERVER], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            address = f"TCPIP::127.0.0.1::{int(server.stdout.readline())}::SOCKET"
            table = Device(driver="infiniium", address=address)
            link = VisaLink(Slot("rx.digitizer", table, Rig(), RealClock(), print), VisaOptions())
            link.open("Block", "the benchmark's server")

            def ours() -> None:
                read["ours"] = np.frombuffer(link.ask_block(":WAV:DATA?", 2 * SAMPLES), "<i2")

            ours_s = best_s(ours, 5)
            link.close()
            manager = pyvisa.ResourceManager("@py")
            scope: Any = manager.open_resource(address, read_termination="\n", timeout=60_000)

            def theirs() -> None:
                read["theirs"] = scope.query_binary_values(":WAV:DATA?", "h")

            theirs_s = best_s(theirs)
            scope.close()
        finally:
            server.kill()
    if not np.array_equal(read["ours"], read["theirs"]):
        raise AssertionError("the two readers disagree")
    yield Row(
        "A 16 MB block over a raw socket",
        "pyvisa's query_binary_values",
        theirs_s / ours_s,
        at_least=10,
        detail=f"{ours_s * 1e3:.1f} ms beside {theirs_s * 1e3:.0f} ms",
    )
