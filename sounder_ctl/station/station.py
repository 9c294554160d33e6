"""A station owns one rig. The command line, the console and notebooks all work through it."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Self

from sounder_ctl.base.clock import RealClock, VirtualClock
from sounder_ctl.base.errors import InputError
from sounder_ctl.engine.controls import Controls
from sounder_ctl.engine.live import Look, look
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.propagation.scenes import load_scene
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.events import Event, Listener, Notice
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.warm_up import note_start

# An instrument that was never reached is more likely off than hiccupping.
_FIRST_PATIENCE_S = 1.0


def ask_at_the_keyboard(prompt: Prompt) -> None:
    input(f"{prompt.text}\nPress Enter when that is done. ")


class _AttendedRig(ConnectedRig):
    def ask(self, prompt: Prompt) -> None:
        if "operator" in self.connections:
            self._ask(prompt)
        super().ask(prompt)


class Station:
    """Connects when first needed. Closing leaves the transmitter off and the attenuator high.

    `rig` is a rig, a rig file or `"sim"`. `ask` shows a prompt and returns once it is carried
    out. A rig simulated in process runs on a virtual clock, unless it is given a `speed`.
    If `attended`, a simulated operator carries out a prompt only after `ask` has shown it.
    """

    def __init__(
        self,
        rig: Rig | str | Path,
        *,
        ask: Callable[[Prompt], None] = ask_at_the_keyboard,
        scene: Scene | str | Path | None = None,
        speed: float | None = None,
        transcripts: Path | None = None,
        attended: bool = False,
    ) -> None:
        self.rig = rig if isinstance(rig, Rig) else load_rig(rig)
        self.scene = load_scene(scene) if isinstance(scene, str | Path) else scene
        if speed is not None and not self.rig.in_process:
            raise InputError("Only a rig that is simulated in process takes a speed.")
        self.controls = Controls()
        self._ask, self._speed, self._transcripts = ask, speed, transcripts
        self._rig_type = _AttendedRig if attended else ConnectedRig
        self._listeners: list[Listener] = []
        self._locked = self._radio_touched = False
        self.instruments = self._build(self.rig)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def listen(self, listener: Listener) -> None:
        """Call `listener` with every event, on whichever thread is working."""
        self._listeners.append(listener)

    def emit(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)

    def warn(self, text: str) -> None:
        self.emit(Notice(text, "warning"))

    def lock(self) -> None:
        """Keep other programs off this rig until `close`."""
        if not self._locked:
            self.instruments.lock()
            self._locked = True

    def connect(self, names: Collection[str] | None = None) -> None:
        """Connect everything and make it safe; or only the named tables, changing nothing."""
        instruments = self.instruments
        self.lock()
        self._patiently(lambda: instruments.restore(names), _FIRST_PATIENCE_S)
        if names is None and not self._radio_touched:
            self._radio_touched = True
            self._patiently(
                lambda: wait_for_all(instruments.clock, instruments.signals.make_safe())
            )

    def start_radio(self) -> None:
        """Connect, tune the oscillators and run the codes, with the transmitter off."""
        signals = self.instruments.signals
        signals.refuse_forbidden()
        self.connect()
        if not signals.running:
            self._patiently(signals.start)
            note_start(self.instruments)

    def use(self, rig: Rig) -> None:
        """Work with other radio settings, such as a procedure's own mode, until told otherwise."""
        if rig != self.instruments.rig:
            instruments = self._build(rig)
            self.close()
            self.instruments = instruments

    def point(self, tx: Aim | None = None, rx: Aim | None = None) -> Pointing:
        """Move, wait until settled, and return the read-back."""
        positioners = self.instruments.positioners
        wanted = {end: aim for end, aim in zip(End, (tx, rx), strict=True) if aim}
        for end in wanted:
            if positioners[end].connection is None:
                raise InputError(f"The rig has no [{end}.gimbal].")
        names = [f"{end}.gimbal" for end in wanted or End]
        self.connect([*names, "operator"])

        def move() -> None:
            targets = {end: positioners[end].require_reach(aim) for end, aim in wanted.items()}
            futures = [f for end in targets for f in positioners[end].go_to_angles(targets[end])]
            wait_for_all(self.instruments.clock, futures)

        self._patiently(move)
        return self.instruments.pointing

    def look(self, calibration: Calibration | None = None, averages: int | None = None) -> Look:
        """One profile where the horns point now. The transmitter stays on until `rest`."""
        self.start_radio()
        instruments, averages = self.instruments, averages or self.rig.radio.averages
        return instruments.retrying(lambda: look(instruments, calibration, averages), self.warn)

    def rest(self) -> None:
        """Halt, switch the transmitter off and set the most attenuation."""
        if self._radio_touched:
            for trouble in self.instruments.come_to_rest():
                self.warn(f"{trouble} See for yourself that the transmitter is off.")

    def stop(self) -> None:
        """Halt both gimbals now, from any thread. Nothing moves again until `release`."""
        self.instruments.stop()

    def release(self) -> None:
        self.controls.stopping.clear()
        self.controls.pausing.clear()

    def close(self) -> None:
        self.rest()
        self.instruments.close()
        self._locked = self._radio_touched = False

    def _build(self, rig: Rig) -> ConnectedRig:
        virtual = rig.in_process and self._speed is None
        clock = VirtualClock() if virtual else RealClock(self._speed or rig.clock.speed)
        stopping, scene, transcripts = self.controls.stopping, self.scene, self._transcripts
        return self._rig_type(rig, clock, self._ask, stopping, scene=scene, transcripts=transcripts)

    def _patiently(self, work: Callable[[], object], patience_s: float | None = None) -> None:
        self.instruments.retrying(work, self.warn, patience_s)
