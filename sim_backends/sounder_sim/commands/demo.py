"""`sounder demo`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Json

_SPEED = 25.0


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder. Else demo-DATE-TIME.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Calibrate, sweep and analyse a site, through real drivers and simulated instruments."""
    import shutil
    from datetime import datetime

    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.cli.commands.analyze import print_site
    from sounder_ctl.cli.output import print_json, say, spoken_time, tell
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.plots.route import route_figure
    from sounder_ctl.plots.site import save_site_figures
    from sounder_ctl.plots.style import save_figure
    from sounder_ctl.propagation.scenes import load_scene
    from sounder_ctl.reports.site import analyze
    from sounder_ctl.reports.site_summary import summary
    from sounder_ctl.schema.angles import Aim
    from sounder_ctl.schema.pdp import from_db, to_db
    from sounder_ctl.schema.site import Site
    from sounder_ctl.station import running
    from sounder_ctl.station.job import Job
    from sounder_sim.serving import serve

    out = out or Path(f"demo-{datetime.now().astimezone():%Y%m%d-%H%M%S}")
    refuse_existing(out)
    scene = load_scene(Path(__file__).parents[1] / "demo.toml")
    direct = scene.path[0]
    tx = Aim(direct.aod_az_deg, direct.aod_el_deg)
    site = Site(name="courtyard", distance_m=43.3, line_of_sight=True, tx=tx, rx=tx.opposite())
    tell("Starting simulated instruments on this computer. Nothing is transmitted.")
    with serve(None, scene, _SPEED) as served, Terminal().station(served.rig) as station:
        station.connect()
        for connection in station.instruments.connections.values():
            tell(f"  {connection.slot.name:<14}{connection.identity}")
        tell("1. Calibrating at 4 m, through ten attenuations.")
        calibration = running.calibrate(station, out / "calibration")
        gain_db, true_gain_db = calibration.system_gain_db, served.world.system_gain_db
        tell(f"   System gain {gain_db:.2f} dB; the simulator's is {true_gain_db:.2f} dB.")
        tell(f"2. Sweeping the RX at three elevations, {_SPEED:g} times faster than life.")
        run = running.run(station, Job("umi", site, calibration=calibration), out / "site")
        tell(f"   {run.pointings} pointings in {spoken_time(run.duration_s)} on the rig's clock.")
    tell("3. Analysing.")
    result = analyze(out / "site")
    pictures = [shutil.copy(path, out) for path in (out / "calibration").glob("*.png")]
    pictures += save_site_figures(result, out)
    pictures.append(save_figure(route_figure(run.run), out / "route.png", simulated=True))
    true_loss_db = -float(to_db(sum(from_db(-ray.loss_db) for ray in scene.path)))
    if as_json:
        print_json({**summary(result), "true_path_loss_db": true_loss_db, "folder": out})
        return
    print_site(result)
    say(f"The simulator's own omnidirectional loss is {true_loss_db:.2f} dB.")
    say(f"Pictures in {out}: {', '.join(Path(picture).name for picture in pictures)}")


COMMAND = demo
