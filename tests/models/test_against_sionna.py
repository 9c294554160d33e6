"""The office, traced by us and by Sionna RT. SIONNA_PYTHON names a Python that has sionna-rt."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sounder_ctl.exchange.sionna import read_sionna_paths
from sounder_ctl.propagation.places import unit_vector
from sounder_ctl.propagation.scenes import floor_plan_of, load_scene
from sounder_ctl.propagation.tracing.plan import Material
from sounder_ctl.propagation.tracing.tracer import Tracer

# No ray may pass within a millimetre of a joint, where Sionna drops it.
RECEIVERS_M = [(21.03, 4.51, 1.5), (8.9, 17.1, 1.2), (32.1, 2.2, 1.4), (5.2, 3.3, 1.1)]


def smooth_office(polarization):
    """What both tracers model alike: no roughness, scattering, diffraction or air."""
    plan = floor_plan_of(load_scene("office"))
    smooth = {"roughness_m": 0.0, "scattering": 0.0}
    materials = {name: m.model_copy(update=smooth) for name, m in plan.material.items()}
    changes = {
        # Sionna has no metal above 100 GHz.
        "material": {**materials, "metal": Material(permittivity=1, conductivity_s_per_m=1e7)},
        "tx_position_m": (7.53, 9.07, 2.5),
        "polarization": polarization,
        "diffraction": False,
        "air_db_per_km": 0.0,
        "max_loss_db": 200.0,
    }
    return plan.model_copy(update=changes)


def surfaces_of(plan):
    def surface(name, thickness_m, corners_m):
        material = plan.material_of(name)
        return {
            "corners_m": corners_m,
            "itu": material.like and material.like.replace("-", "_"),
            "thickness_m": thickness_m or material.thickness_m,
            "permittivity": material.permittivity,
            "conductivity": material.conductivity_s_per_m,
        }

    for wall in plan.wall:
        low, high = wall.bottom_m, plan.top_of(wall)
        for a, b in wall.segments:
            corners_m = [(*a, low), (*b, low), (*b, high), (*a, high)]
            yield surface(wall.material, wall.thickness_m, corners_m)
    for name, z in ((plan.floor, 0), (plan.ceiling, plan.ceiling_m)):
        yield surface(name, 1.0, [(-1, -1, z), (37, -1, z), (37, 21, z), (-1, 21, z)])


def directions(paths):
    ends = ((paths.aod_az_deg, paths.aod_el_deg), (paths.aoa_az_deg, paths.aoa_el_deg))
    return np.hstack([unit_vector(*end) for end in ends])


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("polarization", ["V", "H"])
def test_sionna_finds_the_same_specular_paths(polarization, tmp_path):
    if "SIONNA_PYTHON" not in os.environ:
        pytest.skip("SIONNA_PYTHON is not set")
    plan = smooth_office(polarization)
    room = {
        "frequency_hz": 142e9,
        "polarization": polarization,
        "tx_m": plan.tx_position_m,
        "receivers_m": RECEIVERS_M,
        "surfaces": list(surfaces_of(plan)),
    }
    (tmp_path / "room.json").write_text(json.dumps(room))
    script = Path(__file__).with_name("sionna_room.py")
    command = [os.environ["SIONNA_PYTHON"], script, "room.json", "paths.npz"]
    subprocess.run(command, cwd=tmp_path, check=True)

    for number, position_m in enumerate(RECEIVERS_M):
        theirs = read_sionna_paths(tmp_path / "paths.npz", rx=number)
        traced = Tracer(plan, 142e9).trace(position_m)
        # Sionna's depth counts reflections and transmissions together.
        ours = traced.paths.take(np.count_nonzero(traced.steps, axis=1) <= 3)
        ours, theirs = ours.take(ours.loss_db < 160), theirs.take(theirs.loss_db < 160)
        apart = np.linalg.norm(directions(ours)[:, None] - directions(theirs), axis=2)
        twin = apart.argmin(axis=1)
        delay_ns = abs(ours.delay_ns - theirs.delay_ns[twin]).max()
        loss_db = abs(ours.loss_db - theirs.loss_db[twin]).max()
        # Sionna's two H antennas face each other with opposite signs.
        sign = 1 if polarization == "V" else -1
        turn = sign * np.exp(1j * np.radians(ours.phase_deg - theirs.phase_deg[twin]))
        print(f"{len(ours)} and {len(theirs)} paths, {delay_ns:.1e} ns, {loss_db:.1e} dB")
        assert sorted(twin) == list(range(len(theirs)))
        assert apart.min(axis=1).max() < 1e-3
        assert delay_ns < 0.1
        assert loss_db < 0.5
        assert abs(np.angle(turn, deg=True)).max() < 10
