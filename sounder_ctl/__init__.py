"""Control, simulate and analyse a directional radio channel sounder.

The names below are the public API, described in docs/python.md. Every submodule is private.
"""

from sounder_ctl.base.plugins import public_names as _public_names

__all__, __getattr__ = _public_names(
    __name__,
    {
        ".base.errors": "SounderError InputError RigError LinkError StorageError Stopped",
        ".schema.angles": "Aim End Pointing",
        ".schema.events": "Measured Notice Progress",
        ".schema.outcome": "Chart Outcome Series",
        ".schema.plan": "FACING Context Measure Plan Prompt Reading Scan Setup",
        ".schema.record": "Role",
        ".schema.rig_file": "load_rig",
        ".schema.settings": "Settings",
        ".schema.site": "Site",
        ".correlator.detection": "Threshold",
        ".propagation.generators.model": "Model",
        ".propagation.mimo": "PlanarArray mimo_matrices",
        ".propagation.scenes": "load_scene",
        ".storage.calibration_file": "load_calibration",
        ".storage.dataset": "open_dataset",
        ".storage.run": "Run",
        ".procedures._procedure": "Procedure",
        ".reports.campaign": "analyze_campaign",
        ".reports.campaign_html": "write_report",
        ".reports.site": "analyze",
        ".station.check": "check",
        ".station.job": "Job",
        ".station.rehearsal": "dry_run",
        ".station.running": "calibrate resume retake run",
        ".station.station": "Station",
        ".cli.scripting": "command",
    },
)
