"""Aiming by hand, which is allowed while the rig is idle or a run is paused."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from sounder_ctl.base.errors import InputError, Stopped
from sounder_ctl.engine.live import Look
from sounder_ctl.schema.angles import End, Pointing
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.site import Site
from sounder_ctl.station import aiming, health
from sounder_ctl.station.preflight import calibration_doubts
from sounder_ctl.station.station import Station
from sounder_gui.work.session import Session
from sounder_gui.work.trace import Trace, unit_of

_AVERAGES = 4
_POLL_S = 2.0


class Hand:
    """The transmitter is on only while `live`, or while a peak is sought."""

    def __init__(self, session: Session) -> None:
        self._session, self._lane = session, session.hand_lane
        self.live = False
        self.seeking = False
        self._jogs: dict[End, tuple[float, float]] = {}
        self._place: tuple[Setup, Site] | None = None
        self._ending = self._in_hand = threading.Event()
        """Set to give up the jobs submitted so far; and that of the job under way."""
        self._polled_s = 0.0
        self._leaving = False
        session.before_task.append(self.end)

    @property
    def allowed(self) -> bool:
        session = self._session
        unhindered = session.station is not None and not (session.stopped or self._leaving)
        return unhindered and (session.paused and session.pausing if session.task else True)

    def work_at(self, site: Site, setup: Setup | None = None) -> None:
        """Where the next move or look is. The operator is asked to arrange it if need be."""
        if station := self._session.station:
            self._place = setup or aiming.setup_at(station.rig, site), site

    def jog(self, end: End, right_deg: float, up_deg: float) -> None:
        """Presses during a move add up to one more move."""
        if self.allowed and not (self.seeking or self._session.prompt):
            right, up = self._jogs.get(end, (0.0, 0.0))
            self._jogs[end] = right + right_deg, up + up_deg

    def go_to(self, pointing: Pointing) -> None:
        self._submit(lambda station: aiming.go_to(station, pointing))
        self.live = self.allowed

    def find_peak(self, turning: End) -> None:
        def job(station: Station) -> None:
            try:
                top = aiming.find_peak(station, lambda: self._look(station), turning)
                self._session.log(f"The peak is at {top}.")
            finally:
                self.seeking = False

        self.live = self.seeking = self.allowed
        self._submit(job)

    def end(self) -> None:
        """Give up what is under way, and switch the transmitter off."""
        was_live, self.live, self.seeking, self._jogs = self.live, False, False, {}
        self._ending.set()
        self._ending = threading.Event()
        if was_live and (station := self._session.station):
            self._lane.submit(station.rest, lambda _: None, self._session.fail)

    def resume_run(self) -> None:
        """The engine gets the rig back only after the last move by hand."""
        if station := self._session.station:
            self.end()
            self._leaving = True

            def hand_back(_: object) -> None:
                self._leaving = False
                station.controls.pausing.clear()

            self._lane.submit(lambda: None, hand_back, hand_back)

    def tick(self) -> None:
        session = self._session
        if not self.allowed and (self.live or self._jogs):
            self.end()
        if not self.allowed or self._lane.pending or not (station := session.station):
            return
        jogs, self._jogs = self._jogs, {}
        for end, (right_deg, up_deg) in jogs.items():
            self._submit(self._jogging(end, right_deg, up_deg))
        if self.live:
            self._submit(self._look)
        if not session.task and time.monotonic() - self._polled_s > _POLL_S:
            self._polled_s = time.monotonic()
            self._lane.submit(lambda: health.poll(station), session.locks.update, session.fail)

    def _jogging(self, end: End, right_deg: float, up_deg: float) -> Callable[[Station], None]:
        def job(station: Station) -> None:
            try:
                aiming.jog(station, end, right_deg, up_deg)
            except InputError as limit:
                self._session.log(str(limit), warning=True)

        return job

    def _submit(self, job: Callable[[Station], object]) -> None:
        session, place, ending = self._session, self._place, self._ending
        if not self.allowed or not (station := session.station):
            return
        is_idle = not session.task

        def work() -> None:
            if ending.is_set():
                return
            self._in_hand = ending
            if is_idle and place:
                self._stand_at(station, *place)
            job(station)

        def failed(error: BaseException) -> None:
            was_live = self.live
            self.end()

            def retry() -> None:
                self.live = was_live and self.allowed
                self._submit(job)

            if not isinstance(error, Stopped):
                session.fail(error, retry)

        self._lane.submit(work, lambda _: None, failed)

    def _stand_at(self, station: Station, setup: Setup, site: Site) -> None:
        station.use(station.rig)
        before = self._session.setup
        if before is None or replace(before, advice="") != replace(setup, advice=""):
            aiming.arrange(station, setup, site, before)

    def _look(self, station: Station) -> Look:
        if self._in_hand.is_set():
            raise Stopped("Stopped.")
        session = self._session
        calibration = session.calibration
        if running := session.running:
            calibration = running[1].calibration
        elif calibration and calibration_doubts(calibration, station.instruments):
            calibration = None
        look = station.look(calibration, min(_AVERAGES, station.rig.radio.averages))
        pad_db = session.setup.pad_db if session.setup else 0.0
        session.traces.append(
            Trace(
                look.pdp,
                look.detection,
                look.offset_db + pad_db,
                unit_of(calibration is not None),
                station.rig.simulated,
                f"{look.pointing}, attenuation {look.attenuation_db:g} dB",
                (look.flag,) if look.flag else (),
                iq=look.iq,
            )
        )
        return look
