"""A network analyser's sweep, read by scikit-rf."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.captures.recording import parsing

MAX_PORTS = 9


@dataclass(frozen=True)
class Sweep:
    path: Path
    frequency_hz: NDArray[np.float64]
    parameters: dict[str, NDArray[np.complex128]]
    """By name, such as `S21`."""

    def parameter(self, name: str | None = None) -> NDArray[np.complex128]:
        """S21 unless another is named; S11 of a one-port."""
        name = name.strip().upper() if name else "S21" if len(self.parameters) > 1 else "S11"
        if name not in self.parameters:
            raise InputError(f"{self.path}: has no {name}. {suggestion(name, self.parameters)}")
        return self.parameters[name]

    def delay_ns(self, name: str) -> float | None:
        """From the slope of a line through the unwrapped phase."""
        if not np.ptp(self.frequency_hz):
            return None
        offset_hz = self.frequency_hz - self.frequency_hz.mean()
        phase = np.unwrap(np.angle(self.parameter(name)))
        return float(-(offset_hz @ phase) / (offset_hz @ offset_hz) / (2 * np.pi) * 1e9)


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path) -> Sweep:
    # Not `skrf.Network`, which first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    text = read_text(path)
    declared = re.findall(r"(?i)\[number of ports\]\s*(\d+)", text) + re.findall(
        r"\d+", path.suffix
    )
    if any(len(ports) > 3 or int(ports) > MAX_PORTS for ports in declared):
        raise InputError(f"{path}: over the limit of {MAX_PORTS} ports. Save fewer.")
    # Analysers set to a European locale write decimal commas.
    file = io.StringIO(text if re.search(r"(?m)^[^!\n]*\d\.\d", text) else text.replace(",", "."))
    file.name = f"sweep{path.suffix.lower()}"
    with parsing(path, "Touchstone"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        frequency_hz, s = Touchstone(file).get_sparameter_arrays()
    if not len(frequency_hz):
        raise InputError(f"{path}: empty: it holds no frequencies.")
    if not (np.abs(s).max() < 1e15 and np.abs(frequency_hz).max() < 1e18):
        raise InputError(f"{path}: holds NaN, infinite or huge values. Measure it again.")
    ports = range(s.shape[1])
    return Sweep(path, frequency_hz, {f"S{m + 1}{n + 1}": s[:, m, n] for m in ports for n in ports})
