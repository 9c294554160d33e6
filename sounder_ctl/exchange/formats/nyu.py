"""NYU's folder layout, as far as it can be inferred: a profile and a log for each record."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from sounder_ctl.exchange.export import Export, Format
from sounder_ctl.exchange.formats._text import digits, lines
from sounder_ctl.exchange.nyu_files import HEADER_FILE, LOG_FILE, RECORD_LABEL, SETUP_LABEL
from sounder_ctl.exchange.nyu_folders import folder_name
from sounder_ctl.schema.pdp import to_db
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE

_RECORD, _SETUP = TypeAdapter(Record), TypeAdapter(Setup)


def write(export: Export, out: Path) -> None:
    export.require_space(out, 21)
    run, header = export.run, export.run.header
    radio = header.rig.radio
    is_calibration = (export.folder / CALIBRATION_FILE).is_file()
    band = out / f"{header.created_utc:%m.%d.%Y}" / f"{radio.frequency_hz / 1e9:g} GHz"
    top = band / folder_name(header.site.name)
    if is_calibration:
        top = band / "Calibration Area" / "Calibration 1"
    top.mkdir(parents=True)
    kept = header.model_copy(update={"scene": None, "calibration": export.calibration})
    (top / HEADER_FILE).write_text(kept.model_dump_json(indent=1), encoding="utf-8")

    measurements: dict[object, int] = {}
    rotations: Counter[int] = Counter()
    times = {}
    for record_id in export.dataset["record"].to_numpy().tolist():
        record = run.records[record_id]
        folder = top / "Other" / f"{record.role} {record.id}"
        number = rotation = 0
        if record.role is Role.PROCEDURE and not is_calibration:
            number = measurements.setdefault((record.request, record.label), len(measurements) + 1)
            rotation, rotations[number] = rotations[number], rotations[number] + 1
            folder = top / f"Measurement {number}" / f"Rotation {rotation}"
        elif record.role is Role.PROCEDURE and record.transmitting:
            step = top / f"Attenuation {record.attenuation_db:.0f} dB"
            folder = folder if step.exists() else step
        folder.mkdir(parents=True)
        pdp = run.pdp(record)
        if pdp.shape not in times:
            times[pdp.shape] = digits(pdp.delay_ns * radio.slide_factor, 2)
        levels = digits(to_db(pdp.power.astype(float)), 4)
        (folder / "IQsquared.txt").write_bytes(lines(times[pdp.shape], "\t", levels))
        log = _log(export, record, number, rotation, int(np.argmax(pdp.power)), is_calibration)
        (folder / LOG_FILE).write_text("\n".join([*log, ""]), encoding="utf-8", newline="\r\n")


def _log(
    export: Export, record: Record, number: int, rotation: int, peak: int, is_calibration: bool
) -> list[str]:
    """Lines 1, 6, 11, 12, 17 and 21 hold their values where NYU's readers look for them."""
    run, calibration = export.run, export.calibration
    rig, site, setup = run.header.rig, run.header.site, run.setups[record.setup]
    distance_m = setup.distance_m or site.separation_m
    distance = f"{distance_m:.3f}" if distance_m else "NaN "
    tx_polarization, rx_polarization = setup.polarization.split("-")
    flagged = replace(record, flags=run.flags(record))
    return [
        f"Date Recorded: {datetime.fromisoformat(record.utc):%m.%d.%Y}",
        f"Site: {' '.join(site.name.split())}",
        f"Simulated: {'yes' if run.simulated else 'no'}",
        f"Measurement Number: {number}",
        f"Rotation Number: {rotation}",
        f"Calibration TR Separation Distance: {distance if is_calibration else 'NaN '}",
        f"TR Separation: {distance}",
        f"Environment: { {True: 'LOS', False: 'NLOS', None: 'NaN'}[site.line_of_sight] }",
        f"Attenuation: {record.attenuation_db + setup.pad_db:g}",
        f"TX Power: {rig.radio.tx_power_dbm:g}",
        f"TX Cal RF True Power: {rig.radio.tx_power_dbm:.3f}",
        f"TX Antenna Gain: {rig.tx.horn.gain_dbi:.2f}",
        f"TX Azimuth HPBW: {rig.tx.horn.beamwidth_deg:g}",
        f"TX Polarization: {tx_polarization}",
        f"AOD Azimuth: {record.pointing.tx.az_deg}",
        f"AOD Elevation: {record.pointing.tx.el_deg}",
        f"RX Antenna Gain: {rig.rx.horn.gain_dbi:.2f}",
        f"RX Azimuth HPBW: {rig.rx.horn.beamwidth_deg:g}",
        f"RX Polarization: {rx_polarization}",
        f"AOA Azimuth: {record.pointing.rx.az_deg}",
        f"RF Carrier GHz: {rig.radio.frequency_hz / 1e9:.4f}",
        f"AOA Elevation: {record.pointing.rx.el_deg}",
        f"TX PN Chip Rate (Hz): {rig.radio.chip_rate_hz:.0f}",
        f"Slide Factor: {rig.radio.slide_factor}",
        f"Averages: {record.shape.averages}",
        f"Peak System Gain: {calibration.system_gain_db if calibration else 'NaN'}",
        f"Cal. Peak Index {peak + 1}",
        f"{SETUP_LABEL}: {_SETUP.dump_json(setup).decode()}",
        f"{RECORD_LABEL}: {_RECORD.dump_json(flagged).decode()}",
    ]


FORMAT = Format(write, every_role=True)
