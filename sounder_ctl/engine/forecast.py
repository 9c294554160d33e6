"""What a plan will probably ask for, found in a moment by answering it from one imagined path.

It gives the progress bar its total, and finds a full disk or an unreachable pointing before
anything moves. A dry run is the exact way, and slower.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sounder_ctl.base.errors import SounderError
from sounder_ctl.correlator.stretches import stretch_shape
from sounder_ctl.engine.arranging import with_mounts
from sounder_ctl.engine.requests import Requests
from sounder_ctl.engine.scan_turns import can_turn, records_for
from sounder_ctl.propagation.antenna import relative_gain_db
from sounder_ctl.schema.angles import End, Pointing
from sounder_ctl.schema.pdp import Detection, PdpShape, Peak
from sounder_ctl.schema.plan import (
    FACING,
    MAX_POINTINGS,
    Context,
    Measure,
    Plan,
    PlanTooLong,
    Reading,
    Scan,
    Setup,
)
from sounder_ctl.schema.record import Record
from sounder_ctl.storage.rows import pointing_row

_SNR_DB = 35.0
_THRESHOLD_DB = 5.0
_SHAPE = PdpShape("sliding", 81_880, 0.05, 2.0, 20, -48.0)
_MOST_REQUESTS = 20_000
_MATCHED_GAIN_DB = 3.5
_JOURNAL_SHARE = 0.01


@dataclass
class Forecast:
    batches: list[tuple[Setup, Measure]] = field(default_factory=list)
    pointings: int = 0
    """A scan's row counts as one."""
    stretch_profiles: float = 0.0
    """How many ordinary profiles would take the disk space of the scans' stretches."""


def forecast(plan: Plan[Any], context: Context) -> Forecast:
    requests, result = Requests(plan), Forecast()
    setup, answer = Setup(), list[Reading]()
    try:
        while result.pointings <= MAX_POINTINGS and requests.index < _MOST_REQUESTS:
            request, answer = requests.next(answer), []
            if isinstance(request, Setup):
                setup = with_mounts(request, context)
            elif isinstance(request, Measure):
                answer = _imagined(request, _path(setup, context), context)
                result.batches.append((setup, request))
                result.pointings += len(answer)
            elif isinstance(request, Scan):
                answer = _imagined_scan(request, setup, context, result)
            elif request is None:
                break
    except SounderError as error:
        # Once it has had imagined answers, a plan's complaint says nothing of the real site.
        if not result.batches or isinstance(error, PlanTooLong):
            raise
    return result


def _path(setup: Setup, context: Context) -> Pointing:
    site = context.site
    usual = site.boresight or FACING
    return Pointing(site.tx or usual.tx, site.rx or usual.rx) if setup.place == "site" else FACING


def _imagined_scan(scan: Scan, setup: Setup, context: Context, result: Forecast) -> list[Reading]:
    """A turn is answered as if it were stepped by a beamwidth."""
    rig, rows = context.rig, list(scan.rows)
    turns = can_turn(scan, rig, context.abilities)
    stepped = replace(scan, step_deg=rig.rx.horn.beamwidth_deg) if turns else scan
    measure = Measure([step for row in rows for step in stepped.steps(row)], role=scan.role)
    if scan.step_deg:
        result.batches.append((setup, measure))
    if not turns:
        result.pointings += len(list(measure.pointings))
        return _imagined(measure, _path(setup, context), context)
    result.pointings += len(rows)
    stretches = 2 * records_for(360.0, scan, rig) / scan.averages
    share = stretch_shape(_SHAPE).samples / _SHAPE.samples + _JOURNAL_SHARE
    result.stretch_profiles += len(rows) * stretches * share
    return _imagined(measure, _path(setup, context), context, turning=True)


def _imagined(
    measure: Measure, path: Pointing, context: Context, turning: bool = False
) -> list[Reading]:
    pointings, floor_dbm = list(measure.pointings), context.rig.radio.noise_floor_dbm
    shape = stretch_shape(_SHAPE) if turning else _SHAPE
    floor_dbm -= _MATCHED_GAIN_DB * turning
    angles = np.array([pointing_row(pointing) for pointing in pointings]).reshape(-1, 2, 2)
    snrs_db = np.full(len(pointings), _SNR_DB)
    for n, end in enumerate(End):
        horn, ray = context.rig.cart(end).horn, path.of(end)
        snrs_db += relative_gain_db(horn, angles[:, n, 0], angles[:, n, 1], ray.az_deg, ray.el_deg)
    readings = []
    for pointing, snr_db in zip(pointings, snrs_db.tolist(), strict=True):
        peaks = (Peak(100.0, floor_dbm + snr_db),) if snr_db > _THRESHOLD_DB else ()
        detection = Detection(floor_dbm, floor_dbm + _THRESHOLD_DB, peaks)
        record = Record(0, measure.role, pointing, pointing, shape, detection, 0.0, 0.0, "")
        readings.append(Reading(pointing, record))
    return readings
