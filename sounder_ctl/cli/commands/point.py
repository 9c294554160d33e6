"""`sounder point`."""

from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Json


def point(
    rig: options.RigName,
    tx: options.TxAim = None,
    rx: options.RxAim = None,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Aim by hand, wait, and print the read-back. Only the gimbals are touched."""
    from sounder_ctl.cli.output import print_json, say
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.schema.site import Site

    wanted = Site.parse({"tx": tx, "rx": rx}, "The pointing")
    with Terminal(yes).station(load_rig(rig), transcripts=transcripts) as station:
        reached = station.point(wanted.tx, wanted.rx)
        aims = {
            end: reached.of(end)
            for end, positioner in station.instruments.positioners.items()
            if positioner.connection and positioner.connection.up
        }
    if as_json:
        angles = {
            str(end): {"az_deg": aim.az_deg, "el_deg": aim.el_deg} for end, aim in aims.items()
        }
        print_json({**angles, "simulated": station.rig.simulated})
        return
    for end, aim in aims.items():
        say(f"{end.upper()} azimuth {aim.az_deg:.2f}°, elevation {aim.el_deg:.2f}°")


COMMAND = point
