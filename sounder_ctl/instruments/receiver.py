"""A receiver returns a profile, whether from a digitizer in either mode or a network analyser."""

import math
import threading
from abc import ABC, abstractmethod
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError, LinkError, RigError, Stopped
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import measure_slide_factor, sliding_pdp
from sounder_ctl.correlator.stretches import stretch_pdps
from sounder_ctl.correlator.sweep import sweep_pdp
from sounder_ctl.correlator.wideband import impulse_responses, wideband_pdp
from sounder_ctl.instruments.connection import Connection
from sounder_ctl.instruments.kinds import (
    Acquirer,
    Analyser,
    CaptureSettings,
    Digitizer,
    SweepSettings,
)
from sounder_ctl.schema.pdp import Detection, IqCapture, Pdp, to_db
from sounder_ctl.schema.radio import Radio

_Source = TypeVar("_Source", bound=Acquirer)
_POLL_S = 0.003
_TRIGGER_PATIENCE_S = 3.0
_STEADY_SNR = 300.0


@dataclass(frozen=True)
class Acquisition:
    pdp: Pdp
    clipped: bool = False
    swing_db: float = 0.0
    """How much the strongest path changed during the capture, if it is strong enough to tell."""
    iq: IqCapture | None = None
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


class Receiver(ABC, Generic[_Source]):
    _quickest, _slowest = 1.0, 1.2
    """How many times its nominal length a capture may take."""

    def __init__(
        self, connection: Connection[_Source], radio: Radio, stopping: threading.Event
    ) -> None:
        self.connection, self.radio, self._stopping = connection, radio, stopping
        self._clock = connection.slot.clock
        self._configured: tuple[int, int] | None = None
        self.overdue_s = 0.0
        """How long after its nominal end the last capture was seen to be still unfinished."""
        connection.set_up = self._set_up

    def capture(self, averages: int, snapshots: int = 0) -> Future[tuple[float, float]]:
        """Take one capture. The result is when it was armed, and when it was done."""

        def job(source: _Source) -> tuple[float, float]:
            armed_s = self.arm(source, averages, snapshots)
            return armed_s, self.await_done(source, armed_s)

        return self.connection.submit(job)

    def result(self) -> Future[Acquisition]:
        """Transfer and process the last capture, while the rig moves on."""

        def job(source: _Source) -> Acquisition:
            acquisition = self._process(source)
            source.verify()
            return acquisition

        return self.connection.submit(job)

    def detect(self, pdp: Pdp) -> Detection:
        radio = self.radio
        spurs = radio.response.spurs if radio.response else ()
        return detect(pdp, code=None if radio.mode == "sweep" else radio.code, spurs=spurs)

    def arm(self, source: _Source, averages: int, snapshots: int = 0) -> float:
        if self._configured != (averages, snapshots):
            self._configured = None
            self._configure(source, averages * max(snapshots, 1))
            self._configured = (averages, snapshots)
        source.arm()
        return self._clock.now()

    def await_done(self, source: _Source, armed_s: float) -> float:
        assert self._configured
        clock, (averages, snapshots) = self._clock, self._configured
        length_s = averages * max(snapshots, 1) * self.radio.record_s
        deadline_s = armed_s + length_s * self._slowest + _TRIGGER_PATIENCE_S * clock.speed
        clock.sleep(armed_s + length_s * self._quickest - clock.now(), self._stopping)
        self.overdue_s = 0.0
        while not self._stopping.is_set():
            asked_s = clock.now()
            if source.is_done():
                return clock.now()
            self.overdue_s = asked_s - armed_s - length_s
            if asked_s > deadline_s:
                raise LinkError(
                    f"{source.slot}: no trigger came. Check the trigger cable, and that the RX "
                    "code source runs with its marker on."
                )
            clock.sleep(max(_POLL_S, (asked_s - armed_s - length_s) / 10), self._stopping)
        raise Stopped("Stopped.")

    def _set_up(self, source: _Source) -> None:
        self._configured = None

    @abstractmethod
    def _configure(self, source: _Source, records: int) -> None: ...

    @abstractmethod
    def _process(self, source: _Source) -> Acquisition: ...


class CodeReceiver(Receiver[Digitizer]):
    def __init__(
        self, connection: Connection[Digitizer], radio: Radio, stopping: threading.Event
    ) -> None:
        super().__init__(connection, radio, stopping)
        self.slide_factor = radio.slide_factor
        self.rates_read_back = False
        """Until they are, the slide factor is measured from the signal."""

    @property
    def max_records(self) -> int:
        return int(self.connection.instrument.max_samples / self.radio.record_samples / 1.01)

    def stretches(self, averages: int) -> Future[tuple[list[Pdp], bool]]:
        """The last capture as overlapping stretches, and whether it clipped anywhere."""

        def job(source: Digitizer) -> tuple[list[Pdp], bool]:
            capture = source.fetch()
            source.verify()
            try:
                pdps = stretch_pdps(
                    capture,
                    chip_rate_hz=self.radio.chip_rate_hz,
                    slide_factor=self.slide_factor,
                    code_length=self.radio.code_length,
                    averages=averages,
                )
            except InputError as error:
                raise RigError(f"{source.slot}: {error}") from error
            return pdps, capture.clipped

        return self.connection.submit(job)

    def _configure(self, source: Digitizer, records: int) -> None:
        radio = self.radio
        stretch = self.slide_factor / radio.slide_factor if self.rates_read_back else 1.01
        samples = math.ceil(round(records * radio.record_samples * stretch, 3))
        if samples > source.max_samples:
            raise InputError(
                f"{source.slot}: {records} records need {samples} samples, and it holds "
                f"{source.max_samples}. Ask for {self.max_records} or fewer."
            )
        source.configure(CaptureSettings(radio.sample_rate_hz, samples, radio.full_scale_v))

    def _process(self, source: Digitizer) -> Acquisition:
        capture = source.fetch()
        try:
            return self._sliding(capture) if self.radio.mode == "sliding" else self._wide(capture)
        except InputError as error:
            raise RigError(f"{source.slot}: {error}") from error

    def _sliding(self, capture: IqCapture) -> Acquisition:
        radio = self.radio
        code: dict[str, Any] = {
            "chip_rate_hz": radio.chip_rate_hz,
            "code_length": radio.code_length,
        }
        if not self.rates_read_back:
            measured = measure_slide_factor(capture, slide_factor=self.slide_factor, **code)
            self.slide_factor = measured or self.slide_factor
        pdp = sliding_pdp(capture, slide_factor=self.slide_factor, **code)
        if abs(self.slide_factor / radio.slide_factor - 1) > 1e-6:
            warning = f"The slide factor is {self.slide_factor:.2f}, not {radio.slide_factor:g}."
            pdp = replace(pdp, warnings=(warning,))
        period = radio.code_length * self.slide_factor * capture.sample_rate_hz / radio.chip_rate_hz
        return Acquisition(pdp, capture.clipped, _swing_db(capture, pdp, period), capture)

    def _wide(self, capture: IqCapture) -> Acquisition:
        assert self._configured
        averages, snapshots = self._configured
        code: dict[str, Any] = {"chip_rate_hz": self.radio.chip_rate_hz, "code": self.radio.code}
        arrays = {}
        if snapshots:
            each = impulse_responses(capture, **code)[: snapshots * averages]
            arrays["responses"] = each.reshape(snapshots, averages, -1).mean(axis=1)
        return Acquisition(wideband_pdp(capture, **code), capture.clipped, 0.0, capture, arrays)


class SweepReceiver(Receiver[Analyser]):
    # Polling is what starts each further sweep on some analysers.
    _quickest, _slowest = 0.0, 10.0
    transmitting = False

    def _set_up(self, source: Analyser) -> None:
        super()._set_up(source)
        source.output(False)

    def _configure(self, source: Analyser, records: int) -> None:
        radio = self.radio
        start_hz, stop_hz = radio.occupied_band_hz
        wanted = SweepSettings(
            start_hz, stop_hz, radio.points, radio.if_bandwidth_hz, radio.tx_power_dbm, records
        )
        actual = source.configure(wanted)
        if abs(actual.start_hz - start_hz) + abs(actual.stop_hz - stop_hz) > 1e3:
            raise RigError(
                f"{source.slot}: it sweeps {actual.start_hz / 1e9:g}-{actual.stop_hz / 1e9:g} GHz, "
                f"not {start_hz / 1e9:g}-{stop_hz / 1e9:g}. Check its extenders' set-up."
            )
        source.output(self.transmitting)

    def _process(self, source: Analyser) -> Acquisition:
        sweeps, response = source.fetch(), self.radio.response
        s21: NDArray[Any] = sweeps.s21
        if response and response.through_hz:
            if len(response.through_hz) != len(sweeps.frequency_hz) or not np.allclose(
                response.through_hz, sweeps.frequency_hz, rtol=1e-8
            ):
                raise InputError("The rig's through was measured at other frequencies. Repeat it.")
            s21 = s21 / (np.array(response.through_real) + 1j * np.array(response.through_imag))
        pdp = sweep_pdp(sweeps.frequency_hz, s21, window=self.radio.window)
        return Acquisition(pdp, arrays={"s21": sweeps.s21, "frequency_hz": sweeps.frequency_hz})


def _swing_db(capture: IqCapture, pdp: Pdp, period: float) -> float:
    peak, records = int(pdp.power.argmax()), pdp.shape.averages
    if records < 8 or pdp.power[peak] < _STEADY_SNR * np.median(pdp.power[::97]):
        return 0.0
    places = np.rint(np.arange(records) * period).astype(int) + peak
    power = sum(
        ((channel.codes[places] - channel.codes[::1009].mean()) * channel.scale_v) ** 2
        for channel in (capture.i, capture.q)
    )
    return float(np.ptp(to_db([quarter.mean() for quarter in np.array_split(power, 4)])))
