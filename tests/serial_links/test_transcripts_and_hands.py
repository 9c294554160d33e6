"""Transcripts, the instruments that a person sets, and the digitizer of saved captures."""

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.base.errors import InputError, LinkError, RigError, Stopped
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.kinds import CaptureSettings, CodeRequest
from sounder_ctl.instruments.registry import make_driver
from sounder_drivers.models import flir_ptu
from sounder_drivers.replay import replay_transcript
from tests.serial_links.bench import bench, rig_of


def _alone(name, ask=repr, folder=None, **table):
    rig = rig_of(name, table, folder=folder)
    return make_driver(Slot(name, dict(rig.devices())[name], rig, VirtualClock(), ask))


@pytest.fixture(scope="module")
def transcript(tmp_path_factory):
    """A move, then a garbled reply and the recovery from it."""
    folder = tmp_path_factory.mktemp("transcripts")
    with bench("rx.gimbal", "flir-ptu") as b:
        gimbal = b.connected(transcripts=folder)
        b.go(gimbal, 15, -3)
        b.inject("garbled")
        with pytest.raises(LinkError):
            gimbal.position()
        gimbal.connect()
    return folder / "rx.gimbal.jsonl"


def test_a_transcript_replays_with_no_instrument(transcript):
    assert '"PP2000 TP-400 "' in transcript.read_text()
    assert replay_transcript(transcript) == 6


def test_a_replay_fails_when_the_driver_sends_something_else(transcript, monkeypatch):
    monkeypatch.setattr(flir_ptu._Axis, "steps", lambda axis, angle_deg: 1)
    with pytest.raises(RigError, match=r"line \d+.*PP1 TP1"):
        replay_transcript(transcript)


def test_a_replay_fails_when_the_driver_reads_a_reply_differently(transcript, monkeypatch):
    read = flir_ptu.FlirPtu._read
    monkeypatch.setattr(flir_ptu.FlirPtu, "_read", lambda ptu: read(ptu)[::-1])
    with pytest.raises(RigError, match=r"recorded .*\[15.0, -3.0\]"):
        replay_transcript(transcript)


def test_a_transcript_cut_off_by_a_crash_replays_its_whole_calls(transcript, tmp_path):
    (tmp_path / "cut.jsonl").write_bytes(transcript.read_bytes()[:-20])
    assert replay_transcript(tmp_path / "cut.jsonl") == 5


def test_a_transcript_stands_in_for_its_instrument_only_in_a_marked_rig(transcript):
    table = {"driver": "flir-ptu", "address": f"replay:{transcript.name}"}
    gimbal = _alone("rx.gimbal", folder=transcript.parent, simulated=True, **table)
    assert gimbal.connect().model == "PTU-D100E"
    gimbal.move_to(15, -3)
    assert gimbal.position() == (15, -3)
    with pytest.raises(InputError, match="simulated = true"):
        _alone("rx.gimbal", folder=transcript.parent, **table)


def test_the_operator_is_asked_only_for_a_change():
    prompts = []
    gimbal = _alone("tx.gimbal", prompts.append, driver="manual")
    attenuator = _alone("rx.attenuator", prompts.append, driver="manual")
    for pan_deg, step_db in ((0, 90), (0, 90), (8, 90), (8, 20)):
        gimbal.move_to(pan_deg, -0.0)
        attenuator.set(step_db)
        gimbal.close()
        gimbal.connect()
    assert [(prompt.text, prompt.instrument, prompt.values) for prompt in prompts] == [
        ("Turn the TX gimbal to read pan 0°, tilt 0°.", "tx.gimbal", (0, 0)),
        ("Set the RX attenuator to 90 dB.", "rx.attenuator", (90,)),
        ("Turn the TX gimbal to read pan 8°, tilt 0°.", "tx.gimbal", (8, 0)),
        ("Set the RX attenuator to 20 dB.", "rx.attenuator", (20,)),
    ]


def test_an_abandoned_prompt_leaves_the_setting_unknown():
    asked = []

    def ask(prompt):
        asked.append(prompt.values[0])
        if prompt.values == (0,):
            raise Stopped

    attenuator = _alone("rx.attenuator", ask, driver="manual")
    attenuator.set(90)
    with pytest.raises(Stopped):
        attenuator.set(0)
    attenuator.set(90)
    assert asked == [90, 0, 90]


def test_a_free_running_generator_is_described_to_the_operator_and_taken_on_trust():
    prompts, request = [], CodeRequest((11, 9), 499.9375e6, 0.0, 7999)
    state = _alone("rx.awg", prompts.append, driver="free-running").play(request)
    assert not state.read_back
    assert all(words in prompts[0].text for words in ("11,9", "499.9375 Mchip/s", "32.752 ms"))
    with pytest.raises(RigError, match="runs at 500000000 chips/s"):
        _alone("rx.awg", driver="free-running", chip_rate_hz="500 MHz").play(request)


def test_saved_captures_come_in_counting_order_and_then_run_out(tmp_path):
    for number in (10, 2, 1):
        np.full(100, number - 1j * number, np.complex64).tofile(tmp_path / f"p{number}.cf32")
    table = {"driver": "capture-files", "files": "p*.cf32", "sample_rate_hz": "2 MHz"}
    digitizer = _alone("rx.digitizer", folder=tmp_path, simulated=True, **table)
    digitizer.connect()
    with pytest.raises(RigError, match="radio needs"):
        digitizer.configure(CaptureSettings(4e6, 10, 1.0))
    assert digitizer.configure(CaptureSettings(1e6, 30, 1.0)).samples == 60
    for number in (1, 2, 10):
        digitizer.arm()
        capture = digitizer.fetch()
        assert capture.i.volts() + 1j * capture.q.volts() == approx([number - 1j * number] * 60)
    with pytest.raises(RigError, match="all 3 files are used"):
        digitizer.arm()
    with pytest.raises(InputError, match="simulated = true"):
        _alone("rx.digitizer", folder=tmp_path, **table)
