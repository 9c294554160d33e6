"""Waveforms exported by Rohde & Schwarz RTO and RTP: XML in `NAME.bin`, data in `NAME.Wfm.bin`."""

import re
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.captures.recording import Recording, StoredColumn, StoredRows, Trace, read_bytes

_MAX_XML_BYTES = 8 << 20
# The sample's type, and the bytes of time stamp in front of each row.
_FORMATS = {
    "INT8BIT": ("i1", 0),
    "INT16BIT": ("<i2", 0),
    "FLOAT": ("<f4", 0),
    "XYDOUBLEFLOAT": ("<f4", 8),
}


def read_rohde_schwarz(path: Path) -> Recording:
    """Either file of the pair may be named."""
    stem = re.sub(r"(\.wfm)?\.bin$", "", path.name, flags=re.IGNORECASE)
    header, data = (_beside(path, stem + ending) for ending in (".bin", ".Wfm.bin"))
    text = read_text(header, _MAX_XML_BYTES)
    if "<!DOCTYPE" in text:
        raise ValueError("it declares XML entities")
    props = {prop.get("Name"): prop.attrib for prop in ElementTree.fromstring(text).iter("Prop")}

    def value(name: str, channel: int | None = None) -> str:
        if channel is None:
            return props[name]["Value"]
        return props[f"MultiChannel{name}"][f"I_{channel}"]

    channels: list[int | None] = [None]
    if "MultiChannelExport" in props and value("MultiChannelExport").endswith("_ON"):
        slots = range(int(props["MultiChannelExportState"]["Size"]))
        channels = [n for n in slots if value("ExportState", n).endswith("_ON")]
    if any(value("InterleavedTraceCount", channel) != "1" for channel in channels):
        raise InputError(f"{path}: an envelope, not plain samples. Export it in sample mode.")
    type_name, time_bytes = _FORMATS[value("SignalFormat").rpartition("_")[2]]
    dtype = np.dtype(type_name)
    row_bytes = time_bytes + dtype.itemsize * len(channels)
    _, recorded = struct.unpack("<2I", read_bytes(data, 0, 8))
    if data.stat().st_size > 8 + recorded * row_bytes or int(value("NumberOfAcquisitions")) > 1:
        raise InputError(f"{path}: holds more than one acquisition. Export a single long one.")
    first = 8 + int(value("LeadingSettlingSamples")) * row_bytes
    rows = StoredRows(data, first, int(value("SignalRecordLength")), row_bytes)
    traces = []
    for n, channel in enumerate(channels):
        scale_v, offset_v = 1.0, 0.0
        if dtype.kind == "i":
            division_v = float(value("VerticalScale", channel))
            divisions = float(value("VerticalDivisionCount"))
            scale_v = division_v * divisions / float(value("NofQuantisationLevels"))
            offset_v = float(value("VerticalOffset", channel))
            offset_v -= division_v * float(value("VerticalPosition", channel))
        traces.append(
            Trace(
                value("Source", channel).removeprefix("eRS_SIGNAL_SOURCE_").removesuffix("_TR1"),
                StoredColumn(rows, dtype, time_bytes + n * dtype.itemsize),
                scale_v,
                offset_v,
                sample_rate_hz=1 / float(value("Resolution")),
                start_s=float(value("XStart")),
            )
        )
    return Recording(path, "rohde-schwarz", tuple(traces))


def _beside(path: Path, name: str) -> Path:
    """A memory stick may have changed the letter case."""
    if path.with_name(name).is_file():
        return path.with_name(name)
    for other in path.parent.iterdir():
        if other.name.lower() == name.lower() and other.is_file():
            return other
    raise InputError(f"{path}: its other half, {name!r}, is missing. Keep both files together.")
