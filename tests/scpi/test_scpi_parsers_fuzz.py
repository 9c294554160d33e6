"""Both ends' parsers, on good input cut anywhere and on any bytes at all."""

import socket
import struct
from contextlib import suppress
from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyvisa.util import to_ieee_block

from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.instruments.kinds import CaptureSettings, SweepSettings
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa_port import resource_name
from sounder_drivers.models._keysight_scope import read_preamble
from sounder_drivers.models.rs_rto import read_header
from sounder_sim.wire._link import Cut
from sounder_sim.wire._scpi_syntax import Tokenizer, Unit
from tests.scpi.rigs import ANALYSERS, GENERATORS, SCOPES, wired

STEPS = st.lists(st.integers(1, 40), min_size=1, max_size=5)
PAYLOADS = st.lists(st.sampled_from(b"\n\r;,#\"'09a\x00\xff"), min_size=1, max_size=200).map(bytes)
WORDS = ["0", "1", "-1", "2", "1e999", "9.91E37", "nan", "1e-300", "1e30", "1_0", "٣", "", "ON"]
NUMBERLIKE = st.lists(st.sampled_from([*WORDS, '"', "WORD"]), max_size=12).map(",".join)


def _reader(stream, steps):
    left, turn = bytearray(stream), iter(steps * (len(stream) + 1))

    def read_into(view, text):
        if not left:
            raise TimeoutError
        count = min(next(turn), len(view), len(left))
        view[:count] = left[:count]
        del left[:count]
        return count, False

    return replies.ReplyReader(read_into)


@given(PAYLOADS, STEPS, st.booleans(), st.sampled_from([b"\n", b"\r\n"]))
def test_pyvisas_block_is_read_whole_however_it_arrives(data, steps, indefinite, end):
    block = b"#0" + data if indefinite else to_ieee_block(data, "B")
    reader = _reader(block + end + b"+1.5E3" + end, steps)
    assert reader.block(len(data), terminated=True) == data
    assert replies.number(replies.line_text(reader.line())) == 1500


@given(PAYLOADS, STEPS, st.data())
def test_a_block_that_lost_bytes_is_never_accepted(data, steps, choices):
    stream = to_ieee_block(data, "B") + b"\n"
    start = choices.draw(st.integers(0, len(stream) - 1))
    stop = choices.draw(st.integers(start + 1, len(stream)))
    with pytest.raises((ValueError, TimeoutError)):
        _reader(stream[:start] + stream[stop:], steps).block(len(data), terminated=True)


@given(st.binary(max_size=60) | PAYLOADS, STEPS, st.integers(1, 20))
def test_any_bytes_give_a_block_of_the_expected_size_or_an_error(stream, steps, size):
    with suppress(ValueError, TimeoutError):
        assert len(_reader(stream, steps).block(size, terminated=True)) == size


@given(st.floats(-1e37, 1e37), st.sampled_from(["{:+.16E}", "{!r}", " {:.17g}\r"]))
def test_a_number_survives_its_usual_spellings(value, form):
    assert replies.number(form.format(value)) == value


@settings(max_examples=200)
@given(st.text(max_size=40) | NUMBERLIKE)
def test_any_text_is_parsed_to_finite_values_or_refused(text):
    for parse in replies.integer, replies.flag, replies.word, replies.identity, replies.error_entry:
        with suppress(ValueError):
            parse(text)
    with suppress(ValueError):
        assert abs(replies.number(text)) < 9e37 and text.strip().isascii()
    for read in read_header, lambda text: read_preamble(text, 1):
        with suppress(ValueError):
            assert 0 < read(text).step_s < float("inf")
    with suppress(ValueError):
        assert "".join(";".join(replies.split(text, ";")).split()) == "".join(text.split())
    with suppress(InputError):
        assert resource_name(text, 5025).isprintable()


@given(PAYLOADS, STEPS)
def test_the_simulator_finds_a_block_in_any_pieces(data, steps):
    stream = b"trac:name 1,'a;#15,b';DATA 1, 0, " + to_ieee_block(data, "B") + b";*OPC?\r\n"
    tokenizer, messages = Tokenizer(), []
    for step in steps * len(stream):
        messages += tokenizer.feed(stream[:step])
        stream = stream[step:]
    expected = [Unit("trac:name", ("1", "'a;#15,b'")), Unit("DATA", ("1", "0", data))]
    assert messages == [[*expected, Unit("*OPC?", ())]]


@pytest.mark.parametrize("driver", [*SCOPES, *ANALYSERS, *GENERATORS, "m8195a", "keysight-11713"])
def test_no_command_breaks_a_simulator(driver):
    with wired(driver) as bench:
        model = bench.model
        specs = [spec for _, spec, _ in model._routes]
        headers = [spec.translate(str.maketrans("#", "1", "[]")).lstrip(":") for spec in specs]
        values = st.sampled_from([*WORDS, "MAX", "'sounder'", "#13abc", "CHAN2", "(@101)", "#h"])
        commands = st.tuples(st.sampled_from(headers), st.lists(values, max_size=3))

        @settings(max_examples=60)
        @given(st.lists(commands, max_size=6), st.binary(max_size=20))
        def check(message, junk):
            session = model.session()
            lines = [f"{header} {','.join(words)}\n".encode() for header, words in message]
            for line in *lines, junk + b"\n":
                with suppress(Cut):
                    list(islice(session.feed(line), 3))
            assert model.serial.encode() in b"".join(model.session().feed(b"*IDN?\n"))

        check()


@pytest.mark.parametrize("protocol", ["vxi11", "hislip"])
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_no_bytes_break_a_front_end(protocol):
    with wired("rs-smb", protocol) as bench:

        @given(st.integers(0, 30), st.binary(max_size=40))
        def check(kind, junk):
            call = struct.pack(">10I", 1, 0, 2, 0x0607AF, 1, kind, 0, 0, 0, 0) + junk
            framed = struct.pack(">I", 1 << 31 | len(call)) + call
            if protocol == "hislip":
                framed = struct.pack("!2sBBIQ", b"HS", 0, 0, 0, 7) + b"hislip0"
                framed += struct.pack("!2sBBIQ", b"HS", kind, 0, 0, len(junk)) + junk
            for message in framed, junk:
                with socket.create_connection(("127.0.0.1", bench.port), 5) as client:
                    client.sendall(message)

        check()
        assert bench.connected().tone().frequency_hz == 10e9


def _exercise(instrument):
    instrument.connect()
    instrument.problems()
    if instrument.kind == "oscillator":
        instrument.tune(11.25e9, 0.0)
    elif instrument.kind == "attenuator":
        instrument.set(20)
    else:
        sweep = SweepSettings(141e9, 143e9, 11, 1e6, 0.0, 2)
        instrument.configure(
            CaptureSettings(2.5e6, 1000, 1.0) if instrument.kind[0] == "d" else sweep
        )
    instrument.verify()


@pytest.mark.parametrize("driver", [*SCOPES, *ANALYSERS, *GENERATORS, "keysight-11713"])
def test_a_nonsensical_reply_is_a_rig_error_and_no_crash(driver):
    with wired(driver) as bench:
        wrong = {}
        bench.answer_with(wrong)
        _exercise(bench.driver())
        asked = sorted({spec for spec, _, _ in bench.model._known.values() if spec.endswith("?")})
        asked.remove("*IDN?")

        @settings(max_examples=25)
        @given(st.sampled_from(asked), st.sampled_from([*WORDS[:-3], "x;y", '"', "1,2,3"]))
        def check(query, reply):
            wrong.clear()
            wrong[query] = reply
            instrument = bench.driver()
            with suppress(RigError):
                _exercise(instrument)
            instrument.close()

        check()
        assert len(asked) > 2
