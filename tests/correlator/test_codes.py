import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.codes import ghost_lags_chips, m_sequence, parse_code, reversed_code
from tests.correlator.channels import chips

PRIMITIVE = "5,3 6,5 7,6 8,6,5,4 9,5 10,7 11,9 12,6,4,1 13,4,3,1 14,5,3,1 15,14 16,15,13,4 17,14"
LONGEST = [pytest.param(code, marks=pytest.mark.long) for code in ("18,11", "19,6,2,1")]


@pytest.mark.parametrize("text", [*PRIMITIVE.split(), *LONGEST, "20,17"])
def test_autocorrelation_is_the_length_at_zero_and_minus_one_elsewhere(text):
    code = m_sequence(parse_code(text))
    likeness = np.fft.irfft(np.abs(np.fft.rfft(code)) ** 2, len(code))
    assert likeness[0] == pytest.approx(2 ** int(text.split(",")[0]) - 1)
    assert np.allclose(likeness[1:], -1, atol=1e-6)


def test_the_code_follows_its_recurrence_from_all_ones():
    assert np.array_equal(m_sequence((11, 9)), chips((11, 9)))


@pytest.mark.parametrize("text", ["9,11", " 11 9 ", "[11, 9, 0]", "11;9"])
def test_taps_as_people_write_them(text):
    assert parse_code(text) == (11, 9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("11,10", "not maximal"),
        ("11", "not maximal"),
        ("4,3", "from 5 to 20"),
        ("31,28", "from 5 to 20"),
        ("11,9,9", "once"),
        ("x^11", "list of taps"),
        ("", "list of taps"),
    ],
)
def test_a_bad_code_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_code(text)


@given(st.text("0123456789, ;-[]x²", max_size=10))
def test_any_text_is_a_balanced_code_or_refused(text):
    with contextlib.suppress(InputError):
        assert m_sequence(parse_code(text)).sum() == -1


def test_the_reversed_code_is_the_same_chips_backwards():
    backwards = m_sequence(reversed_code((11, 9)))[::-1]
    assert m_sequence((11, 9)).tobytes() in np.tile(backwards, 2).tobytes()


@pytest.mark.parametrize("taps", [(9, 5), (11, 9), (8, 6, 5, 4)])
def test_products_of_neighbouring_chips_are_the_code_at_the_ghost_lags(taps):
    code, (square, cube) = chips(taps), ghost_lags_chips(taps)
    assert np.array_equal(code * np.roll(code, -1), np.roll(code, round(square - 0.5)))
    assert np.array_equal(np.roll(code, 1) * code * np.roll(code, -1), np.roll(code, cube))
