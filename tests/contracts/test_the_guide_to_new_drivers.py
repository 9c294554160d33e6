"""The guide's driver, installed as a plug-in, passes the guide's own tests."""

import re
import socket
from pathlib import Path

from sounder_ctl.base.plugins import Plugins
from sounder_drivers.contracts import checks_for
from tests.serial_links.bench import in_thread

GUIDE = Path(__file__).parents[2] / "docs" / "new-driver.md"


def _be_an_attenuator(server, stopping):
    setting = "90"
    server.settimeout(0.05)
    while not stopping.is_set():
        try:
            connection = server.accept()[0]
        except TimeoutError:
            continue
        with connection, connection.makefile() as lines:
            for line in map(str.strip, lines):
                setting = line[2:] if line.startswith("A ") else setting
                connection.sendall(
                    {"ID?": "ACME,7", "A?": setting}.get(line, "OK").encode() + b"\n"
                )


def test_the_guides_example(tmp_path, monkeypatch):
    driver, *tests = re.findall(r"```python\n(.*?)```", GUIDE.read_text("utf-8"), re.S)
    (tmp_path / "acme_driver.py").write_text(driver)
    installed = tmp_path / "acme-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[sounder.drivers]\nacme = acme_driver:Acme\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    plugins = Plugins("sounder.drivers", "DRIVER", "driver")
    monkeypatch.setattr("sounder_ctl.instruments.registry.DRIVERS", plugins)
    names = {}
    exec("\n".join(tests), names)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        Path("rig.toml").write_text(f'[rx.attenuator]\ndriver = "acme"\naddress = "{address}"\n')
        with in_thread(lambda stopping: _be_an_attenuator(server, stopping)):
            for check in checks_for("attenuator"):
                names["test_contract"](check)
    names["test_our_own_attenuator"]()
    assert '"A 90\\n"' in Path("transcripts/rx.attenuator.jsonl").read_text()
