"""Damaged replies may only ever raise one of our errors, and damaged commands nothing at all."""

import json
import math
from collections import deque
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.base.errors import InputError, RigError, SounderError
from sounder_ctl.instruments.calls import plain
from sounder_ctl.instruments.registry import make_driver
from sounder_drivers.links.line import Line
from sounder_drivers.links.ports import parse_address
from sounder_drivers.links.tape import read_sessions
from sounder_drivers.models._dynamixel import packet
from sounder_drivers.models.nmea import fix_of
from sounder_drivers.replay import replay_transcript
from tests.serial_links.bench import bench
from tests.serial_links.test_line_faults import JOBS

CALLS = {
    "gimbal": [("prepare",), ("move_to", 8, 8), ("position",), ("travel",), ("halt",)],
    "attenuator": [("set", 10)],
    "oscillator": [("tune", 11.25e9, 0), ("output", True)],
    "clock": [("state",)],
    "position": [("fix",)],
}
TOKENS = [b"", b"0", b"-", b".", b" ", b"nan", b"1e999", b"9" * 400, b"\r\n", b"!", b"*", b"\xb2"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 999),
        st.integers(0, 999),
        st.integers(0, 8),
        st.sampled_from(TOKENS) | st.binary(max_size=6),
    ),
    min_size=12,
    max_size=12,
)


def _exercise(instrument):
    calls = [("connect",), *CALLS[instrument.kind], ("verify",), ("problems",)]
    return [getattr(instrument, name)(*arguments) for name, *arguments in calls]


def _edited(chunks, edit):
    which, start, length, token = edit
    filled = [index for index, chunk in enumerate(chunks) if chunk]
    chunks, index = list(chunks), filled[which % len(filled)]
    chunk = chunks[index]
    start %= len(chunk)
    chunks[index] = chunk[:start] + token + chunk[start + length :]
    if chunk.startswith(b"\xff\xff\xfd") and len(chunks[index]) > 9 and which % 2:
        # With a right checksum, the damage reaches the code behind it.
        chunks[index] = packet(chunk[4], chunks[index][7], chunks[index][8:-2])
    return chunks


@pytest.mark.parametrize("driver", JOBS)
def test_damaged_replies_and_commands(driver, tmp_path, monkeypatch):
    name = JOBS[driver][0]
    with bench(name, driver, speed=2000) as b:
        recorded = b.driver(tmp_path)
        _exercise(recorded)
        recorded.close()
        [entries] = read_sessions(tmp_path / f"{name}.jsonl")
        sent, received = (
            [entry["text"].encode("latin-1") for entry in entries if entry["event"] == event]
            for event in ("sent", "received")
        )
        slot, waiting, frame = replace(recorded.slot, transcripts=None), deque(), Line._frame

        def next_chunk(line, *_):
            return waiting.popleft() if waiting else b""

        def framed(line, framing, timeout_s, required=True):
            line._unread += next_chunk(line)
            return frame(line, framing, 0, required)

        monkeypatch.setattr(Line, "_frame", framed)
        monkeypatch.setattr(Line, "_drain_port", next_chunk)
        for method in ("_open_port", "_write_port", "_read_port"):
            monkeypatch.setattr(Line, method, lambda *_: b"")

        def play(chunks):
            waiting.clear()
            waiting.extend(chunks)
            results = _exercise(make_driver(replace(slot, clock=VirtualClock(), ask=repr)))
            json.dumps(plain(results), allow_nan=False)

        play(received)

        @given(EDITS)
        def damaged(edits):
            for edit in edits:
                with suppress(RigError):
                    play(_edited(received, edit))
            session = b.served.models[name].session()
            for chunk in _edited(sent, edits[0]) if sent else [edits[0][3]]:
                assert all(isinstance(reply, bytes) for reply in session.feed(chunk))

        damaged()


@given(st.lists(st.sampled_from(["", "A", "N", "W", "1", "M", "9960.1", "4041.65", "nan", "-5"])))
def test_any_nmea_fields_give_a_place_on_earth_or_none(fields):
    for kind in ("GPGGA", "GPRMC"):
        fix = fix_of([kind, *fields])
        assert fix is None or (abs(fix.latitude_deg) <= 90 and math.isfinite(fix.altitude_m or 0))


@given(st.text("COM1 :/.[]usbtcp\0é٣", max_size=20))
def test_any_address_is_understood_or_refused(address):
    with suppress(InputError):
        assert parse_address(address, 23)


def test_a_damaged_transcript_is_refused_or_replays(tmp_path):
    with bench("rx.attenuator", "mini-circuits") as b:
        _exercise(b.driver(tmp_path))
    path = tmp_path / "rx.attenuator.jsonl"
    entries = [json.loads(line) for line in path.read_text().splitlines()]

    @given(st.data(), st.sampled_from([None, 3, "x", "€", [], {"a": 1}, "call", "connect"]))
    def damaged(data, value):
        edited = [dict(entry) for entry in entries]
        entry = data.draw(st.sampled_from(edited))
        entry[data.draw(st.sampled_from(sorted(entry)))] = value
        path.write_text("".join(json.dumps(each) + "\n" for each in edited))
        with suppress(SounderError):
            assert replay_transcript(path) >= 0

    damaged()
