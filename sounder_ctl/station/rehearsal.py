"""Dry runs: the same engine and plan, on simulated instruments and a virtual clock."""

from dataclasses import replace
from pathlib import Path

from sounder_ctl.propagation.free_space import flight_time_ns, free_space_loss_db
from sounder_ctl.schema.events import Listener
from sounder_ctl.schema.plan import FACING
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.rig_file import load_rig, rehearsal_of
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site
from sounder_ctl.station.job import Job, Summary
from sounder_ctl.station.running import run
from sounder_ctl.station.station import Station

_USUAL_DISTANCE_M = 50.0


def rehearsal_station(
    rig: Rig | str | Path, site: Site, scene: Scene | str | Path | None = None
) -> Station:
    """A simulated twin of `rig`, which is never contacted."""
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    if scene is None and not rig.simulated:
        scene = _one_path(site, rig)
    return Station(rehearsal_of(rig), scene=scene)


def rehearse(station: Station, job: Job) -> Summary:
    return run(station, replace(job, calibration=None), None)


def dry_run(
    rig: Rig | str | Path,
    job: Job,
    scene: Scene | str | Path | None = None,
    listener: Listener | None = None,
) -> Summary:
    """How long `job` would take on `rig`, and what it would ask for. Nothing is stored."""
    with rehearsal_station(rig, job.site, scene) as station:
        if listener:
            station.listen(listener)
        return rehearse(station, job)


def _one_path(site: Site, rig: Rig) -> Scene:
    """A clear path where the site says that its best pointing is."""
    usual = site.boresight or FACING
    tx, rx = site.tx or usual.tx, site.rx or usual.rx
    distance_m = site.separation_m or _USUAL_DISTANCE_M
    ray = Ray(
        delay_ns=flight_time_ns(distance_m),
        loss_db=max(float(free_space_loss_db(rig.radio.frequency_hz, distance_m)), 0.0),
        aod_az_deg=tx.az_deg,
        aod_el_deg=tx.el_deg,
        aoa_az_deg=rx.az_deg,
        aoa_el_deg=rx.el_deg,
    )
    return Scene(path=(ray,))
