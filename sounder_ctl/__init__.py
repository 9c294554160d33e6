"""Control, simulate and analyse a directional radio channel sounder.

The names in `__all__` are the public API, described in docs/python.md. Every submodule is
private. Names are imported on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "base.errors": "SounderError InputError RigError LinkError StorageError Stopped",
    "schema.angles": "Aim End Pointing",
    "schema.calibration": "Calibration",
    "schema.events": "Measured Notice Progress",
    "schema.plan": "FACING Context Measure Plan Prompt Reading Scan Setup",
    "schema.record": "Record Role",
    "schema.rig_file": "load_rig",
    "schema.settings": "Settings",
    "schema.site": "Site",
    "storage.calibration_file": "load_calibration",
    "storage.dataset": "open_dataset",
    "storage.notes": "add_note",
    "storage.run": "Run",
    "procedures._procedure": "Procedure",
    "propagation.scenes": "load_scene",
    "correlator.detection": "Threshold",
    "reports.site": "analyze",
    "station.check": "check",
    "station.job": "Job Summary",
    "station.rehearsal": "dry_run",
    "station.running": "calibrate resume retake run",
    "station.station": "Station",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
