"""What every oscilloscope does alike: fit a capture to its rates, then fetch I and Q."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Slot, read_options
from sounder_ctl.instruments.kinds import CaptureSettings, Digitizer
from sounder_ctl.schema.pdp import Channel, IqCapture
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaOptions
from sounder_drivers.models._scpi import ScpiInstrument

MAX_SAMPLES = 128_000_000
# A record may begin or end a few samples from where it was asked to.
SPARE_SAMPLES = 64
_USUAL_RATES = (1.0, 1.25, 2.0, 2.5, 3.125, 4.0, 5.0, 6.25, 8.0)
_CLIPPED_ABOVE = 0.99


class ScopeOptions(VisaOptions):
    timeout_s: float = Field(10.0, ge=0.01, le=600)
    i_channel: int = Field(1, ge=1, le=8)
    q_channel: int = Field(2, ge=1, le=8)
    trigger: int | Literal["aux"] = Field("aux", description="A channel, or the trigger input")
    trigger_level_v: float = Field(0.25, ge=-5, le=5)
    reference: Literal["external", "internal"] = "external"
    high_resolution: bool = Field(True, description="Average the converter's surplus samples")
    max_samples: int | None = Field(None, ge=1000, le=MAX_SAMPLES, description="In a channel")
    block_terminator: bool = Field(True, description="False if no LF follows a block")

    @field_validator("trigger", mode="before")
    @classmethod
    def _as_labelled(cls, source: Any) -> Any:
        word = str(source).strip().lower()
        if word in ("aux", "ext", "external"):
            return "aux"
        number = word.removeprefix("channel").removeprefix("chan").removeprefix("ch").strip()
        if number not in list("12345678"):
            raise ValueError('must be a channel from 1 to 8, or "aux"')
        return int(number)

    @property
    def trigger_range_v(self) -> float:
        """For a channel that carries the trigger."""
        return max(8 * abs(self.trigger_level_v), 1.0)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({self.i_channel, self.q_channel, self.trigger}) < 3:
            raise ValueError("i_channel, q_channel and trigger must be three different inputs")
        return self


@dataclass(frozen=True)
class Preamble:
    """How to read one channel of one capture: volts = code * scale_v + offset_v."""

    points: int
    step_s: float
    start_s: float
    """The first sample's time, from the trigger."""
    scale_v: float = 1.0
    offset_v: float = 0.0

    def __post_init__(self) -> None:
        if not (self.points >= 0 and self.step_s > 1e-15 and self.scale_v > 0):
            raise ValueError("its length or scale is not positive")


class Scope(ScpiInstrument, Digitizer):
    sample_type: ClassVar[str]
    data_query: ClassVar[str]
    """With `{channel}` where the channel's number goes."""

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, ScopeOptions)
        super().__init__(slot, self._options)
        self._channels = self._options.i_channel, self._options.q_channel
        self.max_samples = self._options.max_samples or self.max_samples
        self._settings: CaptureSettings | None = None
        self._done = False

    @abstractmethod
    def _set_up(self, full_scale_v: float) -> float:
        """Stop, and set all but the sampling. Return the range that was read back."""

    @abstractmethod
    def _set_sampling(self, rate_hz: float, points: int) -> tuple[float, int]:
        """Ask for a record that starts at the trigger. Return its rate and length."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _has_finished(self) -> bool:
        """It is not asked again once it has said yes."""

    @abstractmethod
    def _preamble(self, channel: int) -> Preamble:
        """Select the channel for transfer, and read its scaling."""

    @abstractmethod
    def _is_still_stopped(self) -> bool:
        """Has it held the same capture since `_has_finished`?"""

    def close(self) -> None:
        self._done = False
        super().close()

    def configure(self, wanted: CaptureSettings) -> CaptureSettings:
        self._settings, self._watched, self._done = None, {}, False
        full_scale_v = self._set_up(wanted.full_scale_v)
        duration_s = wanted.samples / wanted.sample_rate_hz
        rate_hz, points = 0.0, 0
        for asked_hz in _rates_from(wanted.sample_rate_hz):
            if (samples := _samples_in(duration_s, asked_hz)) > self.max_samples:
                break
            rate_hz, points = self._set_sampling(asked_hz, samples + SPARE_SAMPLES)
            if asked_hz * (1 + 1e-9) < rate_hz and points < _samples_in(duration_s, rate_hz):
                # It rounded the rate up, so the same time takes more samples.
                samples = min(_samples_in(duration_s, rate_hz), self.max_samples)
                rate_hz, points = self._set_sampling(rate_hz, samples + SPARE_SAMPLES)
            samples = _samples_in(duration_s, rate_hz)
            if rate_hz >= wanted.sample_rate_hz * (1 - 1e-9) and samples <= points:
                self._settings = CaptureSettings(rate_hz, samples, full_scale_v)
                return self._settings
        offer = f"{points:,} at {rate_hz:g} Sa/s" if points else f"{self.max_samples:,}"
        raise RigError(
            f"{self.slot}: it cannot take {wanted.samples:,} samples at "
            f"{wanted.sample_rate_hz:g} Sa/s, and offers {offer}. "
            "Lower radio.averages or radio.sample_rate_hz."
        )

    def arm(self) -> None:
        self._configured()
        self._done = False
        self._start()

    def is_done(self) -> bool:
        self._done = self._done or self._has_finished()
        return self._done

    def fetch(self) -> IqCapture:
        settings = self._configured()
        if not self.is_done():
            raise self._link.fail("it has no finished capture", "Check the trigger cable.")
        i, q = (self._fetch_channel(channel, settings) for channel in self._channels)
        if not self._is_still_stopped():
            raise self._link.fail(
                "it was running, so I and Q may come from different triggers",
                "Leave its front panel alone during a run.",
            )
        limit_v = _CLIPPED_ABOVE * settings.full_scale_v / 2
        clipped = any(self._peak_v(channel) >= limit_v for channel in (i, q))
        return IqCapture(i, q, settings.sample_rate_hz, clipped)

    def _configured(self) -> CaptureSettings:
        if self._settings is None:
            raise RigError(f"{self.slot}: it must be configured before a capture.")
        return self._settings

    def _fetch_channel(self, channel: int, settings: CaptureSettings) -> Channel:
        # The time axis and the scale can change between set-up and capture.
        with self._link.parsing():
            preamble = self._preamble(channel)
        first = round(-preamble.start_s / preamble.step_s)
        # A scope that picks its own rate, or interpolates, sends a multiple of the samples.
        fineness = 1 / (preamble.step_s * settings.sample_rate_hz)
        stride, kind = max(round(fineness), 1), np.dtype(self.sample_type)
        levels = settings.full_scale_v / preamble.scale_v
        if not math.isclose(fineness, stride, rel_tol=1e-4):
            cause = f"was sampled at {1 / preamble.step_s:g} Sa/s, not {settings.sample_rate_hz:g}"
        elif first < -1 or preamble.points - max(first, 0) <= (settings.samples - 1) * stride:
            cause = f"has {preamble.points:,} samples from {preamble.start_s:g} s on"
            cause += f", not {settings.samples * stride:,} from the trigger"
        elif kind.kind != "f" and not 0.6 < levels / 2**16 < 1.1:
            cause = f"has {levels:.0f} levels in its range, which is not 16-bit data"
        else:
            query, size = self.data_query.format(channel=channel), preamble.points * kind.itemsize
            block = self._link.ask_block(query, size, terminated=self._options.block_terminator)
            codes = np.frombuffer(block, kind)[max(first, 0) :: stride][: settings.samples]
            return self._channel_of(np.ascontiguousarray(codes), preamble)
        raise self._link.fail(f"channel {channel} {cause}", "Its settings have been changed.")

    def _channel_of(self, codes: NDArray[Any], preamble: Preamble) -> Channel:
        return Channel(codes, preamble.scale_v, preamble.offset_v)

    def _peak_v(self, channel: Channel) -> float:
        low, high = float(channel.codes.min()), float(channel.codes.max())
        if not math.isfinite(high - low):
            raise self._link.fail("its capture holds samples that are not numbers", "")
        return max(abs(code * channel.scale_v + channel.offset_v) for code in (low, high))

    def _read_sampling(self, rate_query: str, points_query: str) -> tuple[float, int]:
        rate, points = self._watch(rate_query, points_query)
        with self._link.parsing():
            if replies.number(rate) <= 0:
                raise ValueError("the rate is not positive")
            return replies.number(rate), replies.integer(points)

    def _common_range_v(self, ranges_v: list[float]) -> float:
        if min(ranges_v) <= 0 or max(ranges_v) > 1.01 * min(ranges_v):
            raise RigError(
                f"{self.slot}: its I and Q channels have different ranges. Remove any probe."
            )
        return min(ranges_v)


def _samples_in(duration_s: float, rate_hz: float) -> int:
    return math.ceil(duration_s * rate_hz * (1 - 1e-12))


def _rates_from(rate_hz: float) -> Iterator[float]:
    """The rate itself, then the usual ones of the next decade: a scope may round down."""
    yield rate_hz
    decade = 10.0 ** math.floor(math.log10(rate_hz))
    for usual_hz in (step * scale for scale in (decade, 10 * decade) for step in _USUAL_RATES):
        if rate_hz * (1 + 1e-9) < usual_hz <= 10 * rate_hz:
            yield usual_hz
