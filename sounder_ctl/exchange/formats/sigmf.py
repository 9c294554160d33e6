"""SigMF: the profiles as one recording, and any raw I/Q that the run kept."""

import hashlib
import json
import math
import shutil
import tarfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange.export import Export, Format
from sounder_ctl.storage.raw_iq import iq_path


def write(export: Export, out: Path) -> None:
    """A folder; or, for a name that ends in `.sigmf`, an archive of the profiles alone."""
    if out.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
        raise InputError(f"{out.name}: name a folder, or an archive that ends in .sigmf.")
    if out.suffix.lower() == ".sigmf":
        export.require_space(out, 8)
        folder = out.with_suffix("")
        _write_profiles(export, folder, out.stem)
        with tarfile.open(out, "w", format=tarfile.PAX_FORMAT) as archive:
            archive.add(folder, folder.name)
        return
    export.require_space(out, 4)
    _write_profiles(export, out, "pdp")
    for record_id in export.dataset["record"].to_numpy().tolist():
        kept = iq_path(export.folder, record_id)
        for file in (kept, kept.with_suffix(".sigmf-data")) if kept.is_file() else ():
            (out / "iq").mkdir(exist_ok=True)
            shutil.copyfile(file, out / "iq" / file.name)


def _write_profiles(export: Export, folder: Path, stem: str) -> None:
    dataset, facts = export.dataset, export.dataset.attrs
    folder.mkdir()
    checksum = hashlib.sha512()
    with (folder / f"{stem}.sigmf-data").open("wb") as file:
        for number in range(len(export.power)):
            raw = (10 ** (export.power.variable[number].to_numpy() / 10)).astype("<f4").tobytes()
            checksum.update(raw)
            file.write(raw)

    samples = dataset.sizes["delay_ns"]
    step_ns = float(dataset["delay_ns"][1] if samples > 1 else 1.0)
    columns = {
        n: v.to_numpy().tolist() for n, v in dataset.variables.items() if v.dims == ("record",)
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    unit = "mW at the RX horn" if export.calibration else "uncalibrated linear power"
    metadata = {
        "global": {
            "core:datatype": "rf32_le",
            "core:sample_rate": min(1e9 / step_ns, 1e12),  # SigMF allows no more
            "core:version": "1.2.0",
            "core:sha512": checksum.hexdigest(),
            "core:recorder": facts["software"],
            "core:description": f"{'Simulated power' if facts['simulated'] else 'Power'} delay "
            f"profiles, one for each capture, in {unit}.",
            "core:extensions": [{"name": "sounder", "version": "1.0.0", "optional": True}],
            **_extension({**facts, "step_ns": step_ns}),
        },
        "captures": [
            {
                "core:sample_start": number * samples,
                "core:frequency": min(facts["carrier_hz"], 1e12),
                "core:datetime": _zulu(row["utc"]),
            }
            for number, row in enumerate(rows)
        ],
        "annotations": [
            {"core:sample_start": number * samples, "core:sample_count": samples, **_extension(row)}
            for number, row in enumerate(rows)
        ],
    }
    (folder / f"{stem}.sigmf-meta").write_text(json.dumps(metadata, indent=1), encoding="utf-8")


def _extension(facts: dict[Any, Any]) -> dict[str, Any]:
    return {
        f"sounder:{name}": value
        for name, value in facts.items()
        if not (isinstance(value, float) and math.isnan(value))
    }


def _zulu(utc: str) -> str:
    return datetime.fromisoformat(utc).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


FORMAT = Format(write)
