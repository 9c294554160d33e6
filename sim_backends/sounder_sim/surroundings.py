"""The paths between the two ends for each set-up: a site, a bench, an arc or a cable."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation import materials
from sounder_ctl.propagation.antenna import pattern_db
from sounder_ctl.propagation.free_space import flight_time_ns, free_space_loss_db, wavelength_m
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.propagation.scenes import for_site, rays_of
from sounder_ctl.schema.angles import End, Mount
from sounder_ctl.schema.pdp import from_db, to_db
from sounder_ctl.schema.plan import FACING, Setup
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site
from sounder_sim.truth import Truth

_CONCRETE_PERMITTIVITY = 5.24
# Delay, loss at 142 GHz, then azimuth and elevation of departure and of arrival.
_DEFAULT_PATHS = (
    (144.47, 108.2, 30.0, -3.0, 210.0, 3.0),
    (158.2, 116.5, 33.0, -3.0, 165.0, 4.0),
    (201.9, 121.0, 27.0, -2.0, 291.0, 9.0),
    (310.0, 126.5, 31.0, -3.0, 62.0, 0.0),
    (176.3, 119.0, 94.0, -3.0, 138.0, 3.0),
)


def default_scene(frequency_hz: float) -> Scene:
    """A line of sight 43 m long, and four reflections."""
    keys = ("delay_ns", "loss_db", "aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")
    band_db = 20 * math.log10(frequency_hz / 142e9)
    rows = ((delay, loss + band_db, *angles) for delay, loss, *angles in _DEFAULT_PATHS)
    return Scene(path=tuple(Ray(**dict(zip(keys, row, strict=True))) for row in rows))


@dataclass(frozen=True)
class Arrangement:
    paths: PathSet
    field: NDArray[np.complex128]
    """Of each path, from the TX port to the RX port, with both horns aimed along it."""
    mounts: dict[End, Mount] | None
    """As they truly stand. None when the horns are off."""
    rx_offset_m: tuple[float, float] = (0.0, 0.0)
    """East and north of the TX."""


class Surroundings:
    def __init__(self, rig: Rig, scene: Scene, truth: Truth) -> None:
        self._rig, self._scene, self._truth = rig, scene, truth
        self._frequency_hz = rig.radio.frequency_hz
        self.horns = {end: truth.horn(rig, end) for end in End}
        self._last_site: tuple[Scene, PathSet] | None = None

    def arranged(self, setup: Setup, site: Site | None = None) -> Arrangement:
        if setup.place == "cable":
            paths = self._with_own_response(_paths(delay_ns=[0.0], loss_db=[setup.pad_db]))
            return Arrangement(paths, _field(paths), None)
        if setup.place == "site":
            paths = self._at_site(setup, site)
        else:
            paths = self._on_bench(setup) if setup.place == "bench" else self._on_arc(setup)
        offset_m = _offset_m(paths)
        paths = self._with_own_response(paths)
        twist_db = self._truth.twist_loss_db
        twist_db = self._rig.radio.twist_loss_db if twist_db is None else twist_db
        gain_db = sum(horn.gain_dbi for horn in self.horns.values())
        share = from_db(gain_db - setup.pad_db - twist_db * setup.polarization.count("H"))
        if setup.polarization in ("V-H", "H-V"):
            leak = from_db(-self._truth.horn_xpd_db(self._rig))
            share = share * (leak + np.nan_to_num(from_db(-paths.xpr_db)))
        mounts = {end: self._mount(setup, end) for end in End}
        return Arrangement(paths, _field(paths) * np.sqrt(share), mounts, offset_m)

    def _mount(self, setup: Setup, end: End) -> Mount:
        stated = setup.tx_mount if end is End.TX else setup.rx_mount
        if setup.place != "site":
            return stated or Mount(FACING.of(end).az_deg)
        table, errors = self._rig.cart(end).gimbal, self._truth.of(end)
        stated = stated or (table.mount if table else Mount())
        return Mount(
            stated.heading_deg + errors.heading_error_deg,
            stated.pitch_deg + errors.pitch_error_deg,
            stated.roll_deg + errors.roll_error_deg,
        )

    def _at_site(self, setup: Setup, site: Site | None) -> PathSet:
        scene = self._scene
        if site or setup.site or setup.distance_m:
            site = site or Site()
            scene = for_site(
                scene,
                name=setup.site or site.name or None,
                distance_m=setup.distance_m,
                line_of_sight=site.line_of_sight,
                tx_position_m=_position(site.tx_position_m, site.tx_height_m),
                rx_position_m=_position(site.rx_position_m, site.rx_height_m),
            )
        if self._last_site is None or self._last_site[0] != scene:
            self._last_site = scene, PathSet.from_rays([rays_of(scene, self._frequency_hz)])
        return self._last_site[1]

    def _on_bench(self, setup: Setup) -> PathSet:
        """The direct path and, if the height is known, a bounce off a concrete floor."""
        apart_m, aside_m = _distance_m(setup), setup.shift_mm / 1e3
        level_m, turn_deg = math.hypot(apart_m, aside_m), math.degrees(math.atan2(aside_m, apart_m))
        drop_m = np.array([0.0, 2 * setup.height_m] if setup.height_m else [0.0])
        length_m = np.hypot(level_m, drop_m)
        floor = materials.fresnel_reflection(_CONCRETE_PERMITTIVITY, drop_m / length_m)
        bounce = np.where(drop_m, floor.tm if setup.polarization[0] == "V" else floor.te, 1.0)
        loss_db = free_space_loss_db(self._frequency_hz, length_m) - to_db(np.abs(bounce) ** 2)
        sample = self._truth.sample_named(setup.sample) if setup.sample else None
        down_deg = -np.degrees(np.arctan2(drop_m, level_m))
        return _paths(
            delay_ns=flight_time_ns(length_m),
            loss_db=loss_db + (sample.loss_db if sample else 0.0),
            phase_deg=np.angle(bounce, True) - 360 * length_m / wavelength_m(self._frequency_hz),
            aod_az_deg=turn_deg,
            aoa_az_deg=180 + turn_deg,
            aod_el_deg=down_deg,
            aoa_el_deg=down_deg,
            xpr_db=np.nan if sample is None or sample.xpr_db is None else sample.xpr_db,
        )

    def _on_arc(self, setup: Setup) -> PathSet:
        """The mirror reflection, as far as both horns see it, and what the lit patch scatters."""
        if setup.incidence_deg is None:
            raise InputError("A set-up on the arc needs incidence_deg.")
        length_m, sample = _distance_m(setup), self._truth.sample_named(setup.sample or "")
        seen_deg = setup.observation_deg
        incoming = math.radians(setup.incidence_deg)
        outgoing = incoming if seen_deg is None else math.radians(90 - seen_deg)
        # The mirror ray misses each horn's axis by half the RX's angle from the specular one.
        miss = (outgoing - incoming) / 2
        mirror = materials.fresnel_reflection(sample.permittivity, math.cos(incoming + miss))
        mirrored = abs(mirror.te if setup.polarization[0] == "V" else mirror.tm) ** 2 * from_db(
            sum(pattern_db(horn, math.degrees(miss), 0.0) for horn in self.horns.values())
            - free_space_loss_db(self._frequency_hz, length_m * math.cos(miss))
        )
        tx, rx = (math.radians(horn.beamwidth_deg) ** -2 for horn in self.horns.values())
        across, along = tx + rx, tx * math.cos(incoming) ** 2 + rx * math.cos(outgoing) ** 2
        radius_m = length_m / 2
        patch_m2 = math.pi / (4 * math.log(2)) * radius_m**2 / math.sqrt(across * along)
        lobe = materials.scattering_lobe(
            math.cos(incoming),
            math.cos(outgoing - incoming),
            math.cos(outgoing + incoming),
            exponent=sample.exponent,
            back_exponent=sample.back_exponent,
            forward_share=sample.forward_share,
        )
        scattered = materials.scattered_gain(
            sample.scattering,
            patch_m2,
            math.cos(incoming),
            lobe,
            radius_m,
            radius_m,
            self._frequency_hz,
        )
        return _paths(
            delay_ns=[flight_time_ns(length_m)],
            loss_db=-to_db(mirrored + scattered),
            xpr_db=np.nan if sample.xpr_db is None else sample.xpr_db,
        )

    def _with_own_response(self, paths: PathSet) -> PathSet:
        """The sounder's cables delay every path, and each of its spurs copies them all."""
        spurs, response = self._truth.spurs, self._rig.radio.response
        if spurs is None:
            spurs = response.spurs if response else ()
        delay_ns = paths.delay_ns + self._truth.response_delay_ns
        copies = [
            replace(paths, delay_ns=delay_ns + lag_ns, loss_db=paths.loss_db - level_db)
            for lag_ns, level_db in ((0.0, 0.0), *spurs)
        ]
        return PathSet.joined(copies)


def _paths(delay_ns: Any, **columns: Any) -> PathSet:
    facing = dict.fromkeys(("aod_az_deg", "aod_el_deg", "aoa_el_deg", "phase_deg"), 0.0)
    columns = facing | {"aoa_az_deg": 180.0, "delay_ns": delay_ns} | columns
    return PathSet.of(1, np.zeros(len(delay_ns)), **columns)


def _field(paths: PathSet) -> NDArray[np.complex128]:
    return np.asarray(np.sqrt(paths.gain) * np.exp(1j * np.radians(paths.phase_deg)))


def _distance_m(setup: Setup) -> float:
    if not setup.distance_m or setup.distance_m < 0:
        raise InputError(f"A set-up on the {setup.place} needs a distance above zero.")
    return setup.distance_m


def _position(level_m: tuple[float, float] | None, height_m: float | None) -> Any:
    return level_m if level_m is None or height_m is None else (*level_m, height_m)


def _offset_m(paths: PathSet) -> tuple[float, float]:
    """Where the first path would end if it ran straight."""
    if not len(paths):
        return 0.0, 0.0
    first = paths.delay_ns.argmin()
    azimuth, elevation = np.radians([paths.aod_az_deg[first], paths.aod_el_deg[first]])
    level_m = paths.delay_ns[first] / flight_time_ns(1.0) * math.cos(elevation)
    return float(level_m * math.sin(azimuth)), float(level_m * math.cos(azimuth))
