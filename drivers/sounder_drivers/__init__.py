"""Drivers for real instruments.

The names below are what a lab's own driver may use; see docs/new-driver.md. Every submodule is
private.
"""

from sounder_ctl.base.plugins import public_names as _public_names

__all__, __getattr__ = _public_names(
    __name__,
    {
        "sounder_ctl.base.clock": "RealClock",
        "sounder_ctl.instruments.base": "Identity Slot read_options",
        "sounder_ctl.instruments.kinds": """
            Analyser Attenuator CodeSource Digitizer Gimbal Oscillator PositionSource
            ReferenceClock CaptureSettings CodeRequest CodeState Fix LockState Sweeps
            SweepSettings Tone Travel
        """,
        "sounder_ctl.instruments.registry": "make_driver",
        "sounder_ctl.schema.pdp": "Channel IqCapture",
        ".contracts": "checks_for",
        ".links.line": "Line",
        ".replay": "replay_transcript",
    },
)
