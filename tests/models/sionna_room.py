"""Trace a room with Sionna RT. Runs in a Python that has sionna-rt: ROOM.json OUT.npz."""

import json
import sys
from pathlib import Path

import numpy as np
from sionna import rt

room, out = json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])
scene = rt.load_scene()
scene.frequency = room["frequency_hz"]
objects = []
for number, surface in enumerate(room["surfaces"]):
    mesh = out.with_name(f"surface{number}.obj")
    corners = "".join(f"v {x} {y} {z}\n" for x, y, z in surface["corners_m"])
    mesh.write_text(corners + "f 1 2 3\nf 1 3 4\n")
    if surface["itu"]:
        material = rt.ITURadioMaterial(f"m{number}", surface["itu"], surface["thickness_m"])
    else:
        material = rt.RadioMaterial(
            f"m{number}", surface["thickness_m"], surface["permittivity"], surface["conductivity"]
        )
    objects.append(rt.SceneObject(fname=str(mesh), name=f"s{number}", radio_material=material))
scene.edit(add=objects)
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization=room["polarization"]
)
scene.add(rt.Transmitter("tx", room["tx_m"]))
for number, position_m in enumerate(room["receivers_m"]):
    scene.add(rt.Receiver(f"rx{number}", position_m))
paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=4_000_000)
names = ("a", "tau", "theta_t", "phi_t", "theta_r", "phi_r", "doppler")
np.savez(out, frequency=scene.frequency, **{n: np.array(getattr(paths, n)) for n in names})
