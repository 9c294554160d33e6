"""A digitizer that hands over saved captures, one file for each trigger."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.selection import Selection, select
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import CaptureSettings, Digitizer
from sounder_ctl.schema.pdp import IqCapture
from sounder_ctl.schema.settings import Settings

MAX_FILES = 100_000


class Options(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    files: tuple[str, ...] = Field(min_length=1, description="Names; the last part may hold *")
    channels: tuple[str, ...] = Field((), max_length=2, description="I, then Q")
    format: str | None = Field(None, description="Of bare samples, such as ci16")
    sample_rate_hz: float | None = Field(None, gt=0)
    repeat: bool = Field(False, description="Start again after the last file")

    @field_validator("files", mode="before")
    @classmethod
    def _one_or_many(cls, files: Any) -> Any:
        return [files] if isinstance(files, str) else files


class CaptureFiles(Digitizer):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._options = read_options(slot, Options)
        if not slot.table.simulated:
            raise InputError(
                f"[{slot.name}]: saved captures do not measure where the horns point now. "
                "Add simulated = true, which marks the run."
            )
        self._paths: list[Path] = []
        self._settings: CaptureSettings | None = None
        self._armed: Path | None = None
        self._taken = 0

    def connect(self) -> Identity:
        self._paths = [path for name in self._options.files for path in self._matching(name)]
        if len(self._paths) > MAX_FILES:
            raise InputError(f"{self.slot}: more than the limit of {MAX_FILES:,} files.")
        self.max_samples = self._open(self._paths[0]).samples
        return Identity("Saved", "captures")

    def close(self) -> None:
        """No file is held open, and the place in the list is kept."""

    def configure(self, wanted: CaptureSettings) -> CaptureSettings:
        first = self._open(self._paths[0])
        ratio = first.sample_rate_hz / wanted.sample_rate_hz
        samples = math.ceil(round(wanted.samples * ratio, 3))
        if ratio < 1 - 1e-6 or samples > first.samples:
            raise RigError(
                f"{self.slot}: {self._paths[0]} has {first.samples:,} samples at "
                f"{first.sample_rate_hz:g} Hz, and the radio needs {wanted.samples:,} at "
                f"{wanted.sample_rate_hz:g} Hz. Correct sample_rate_hz or averages in [radio]."
            )
        self._settings = replace(wanted, sample_rate_hz=first.sample_rate_hz, samples=samples)
        self._armed = None
        return self._settings

    def arm(self) -> None:
        if self._taken >= len(self._paths) and not self._options.repeat:
            raise RigError(
                f"{self.slot}: all {len(self._paths)} files are used. Add more, or repeat = true."
            )
        self._armed = self._paths[self._taken % len(self._paths)]
        self._taken += 1

    def is_done(self) -> bool:
        return self._armed is not None

    def fetch(self) -> IqCapture:
        settings, path = self._settings, self._armed
        if settings is None or path is None:
            raise RigError(f"{self.slot}: there is no capture to fetch.")
        source = self._open(path)
        same_rate = math.isclose(source.sample_rate_hz, settings.sample_rate_hz, rel_tol=1e-6)
        if not same_rate or source.samples < settings.samples:
            raise RigError(
                f"{self.slot}: {path} is shorter than {self._paths[0].name}, or has another "
                "sample rate. Leave it out."
            )
        source = replace(source, samples=settings.samples)
        return replace(source.read(0, settings.samples), clipped=source.looks_clipped())

    def _open(self, path: Path) -> Selection:
        options = self._options
        recording = open_recording(path, options.format)
        return select(recording, channels=options.channels, sample_rate_hz=options.sample_rate_hz)

    def _matching(self, name: str) -> list[Path]:
        path = (self.slot.rig.folder or Path()) / name
        if "*" not in path.name:
            return [path]
        pattern = re.sub(r"\*+", "*", path.name).replace("[", "[[]")
        if paths := sorted(path.parent.glob(pattern), key=_in_counting_order):
            return paths
        raise InputError(f"{self.slot}: no file matches {path}.")


def _in_counting_order(path: Path) -> str:
    """So that capture2 comes before capture10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path.name.lower())


DRIVER = CaptureFiles
