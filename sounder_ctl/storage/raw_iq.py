"""Raw I/Q, kept on request as one SigMF recording for each record."""

import json
import zlib
from pathlib import Path

import numpy as np

from sounder_ctl.base.files import sync_folder, write_atomically
from sounder_ctl.schema.pdp import IqCapture
from sounder_ctl.schema.radio import Radio
from sounder_ctl.schema.record import Record

_DATATYPES = {"int8": "ci8", "int16": "ci16_le"}


def iq_path(folder: Path, record_id: int) -> Path:
    """The metadata file; the samples lie beside it."""
    return folder / "iq" / f"{record_id:06d}.sigmf-meta"


def iq_files(folder: Path, record_id: int) -> tuple[Path, Path]:
    metadata = iq_path(folder, record_id)
    return metadata.with_suffix(".sigmf-data"), metadata


def write_iq(folder: Path, record: Record, capture: IqCapture, radio: Radio) -> list[int]:
    """Returns the CRC-32 of each of `iq_files`."""
    i, q = capture.i, capture.q
    datatype = _DATATYPES.get(i.codes.dtype.name, "cf32_le")
    if datatype != "cf32_le" and i.scale_v == q.scale_v:
        pairs = np.stack([i.codes, q.codes], 1).astype(i.codes.dtype.newbyteorder("<"))
        scale_v, offsets_v = i.scale_v, [i.offset_v, q.offset_v]
    else:
        datatype, pairs = "cf32_le", np.stack([i.volts(), q.volts()], 1).astype("<f4")
        scale_v, offsets_v = 1.0, [0.0, 0.0]
    metadata = {
        "global": {
            "core:datatype": datatype,
            "core:sample_rate": capture.sample_rate_hz,
            "core:version": "1.2.0",
            "core:description": f"Record {record.id}: {record.pointing}",
            "core:extensions": [{"name": "sounder", "version": "1.0.0", "optional": True}],
            "sounder:volts_per_code": scale_v,
            "sounder:offsets_v": offsets_v,
        },
        "captures": [{"core:sample_start": 0, "core:frequency": radio.frequency_hz}],
        "annotations": [],
    }
    paths = iq_files(folder, record.id)
    contents = pairs.tobytes(), json.dumps(metadata, indent=1).encode()
    if not paths[0].parent.is_dir():
        paths[0].parent.mkdir()
        sync_folder(folder)
    for path, content in zip(paths, contents, strict=True):
        write_atomically(path, content)
    sync_folder(paths[0].parent)
    return [zlib.crc32(content) for content in contents]
