"""Nothing in a rig file can add a command to an instrument's conversation, or load a program."""

import sys

import pytest

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.base.errors import InputError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.settings import Settings
from sounder_sim.serving import find_model, model_names, serve

KINDS = ("awg", "digitizer", "analyser", "attenuator", "gimbal", "oscillator", "clock", "position")
WIRED = [(name, kind) for name in model_names() for kind in KINDS if find_model(name, kind)]
TAILS = (";*RST", "\n*RST", '";*RST', "\r*RST")


def rig_with(driver, kind, **keys):
    radio = {"mode": "sweep"} if kind == "analyser" else {}
    return Rig.parse({"radio": radio, "rx": {kind: {"driver": driver, **keys}}}, "test")


def driver_of(rig, kind):
    """Making a driver checks its table, and opens nothing."""
    return make_driver(Slot(f"rx.{kind}", getattr(rig.rx, kind), rig, VirtualClock(), print))


@pytest.mark.parametrize(("driver", "kind"), WIRED)
def test_an_address_or_option_that_carries_a_command_is_refused(driver, kind, monkeypatch):
    options, parse = {}, Settings.parse.__func__
    rig = rig_with(driver, kind, address="127.0.0.1:1")

    def noting_the_options(cls, table, source):
        options.update(cls.model_fields)
        return parse(cls, table, source)

    with monkeypatch.context() as patch:
        patch.setattr(Settings, "parse", classmethod(noting_the_options))
        driver_of(rig, kind)
    assert options
    usual = {name: field.default for name, field in options.items()}
    for key, value in {"address": "127.0.0.1:1", **usual}.items():
        for tail in TAILS:
            keys = {"address": "127.0.0.1:1", key: f"{value}{tail}"}
            with pytest.raises(InputError):
                driver_of(rig_with(driver, kind, **keys), kind)


def test_a_rig_file_cannot_name_a_library_to_load():
    rig = rig_with("infiniium", "digitizer", address="127.0.0.1", visa_library="./visa.dll")
    with pytest.raises(InputError, match="visa_library"):
        driver_of(rig, "digitizer")


def test_a_simulated_serial_instrument_needs_no_pseudo_terminal_on_windows(monkeypatch):
    from sounder_sim.wire import _listeners

    monkeypatch.setattr(_listeners, "sys", type(sys)("sys"))
    _listeners.sys.platform = "win32"
    with serve(rig_with("prs10", "clock")) as served:
        assert served.rig.rx.clock.address.startswith("socket://127.0.0.1:")
        clock = driver_of(served.rig, "clock")
        assert clock.connect().model == "PRS10"
        clock.close()
