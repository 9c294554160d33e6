"""Times a job in a dry run, in the background, and gives way to the next."""

import threading
from dataclasses import replace

from sounder_ctl.base.errors import Stopped
from sounder_ctl.cli.output import spoken_time
from sounder_ctl.schema.events import Event, Progress
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.job import Job
from sounder_ctl.station.rehearsal import rehearsal_station, rehearse
from sounder_gui.work.lane import explained


class Estimate:
    def __init__(self, rig: Rig, scene: Scene | None, job: Job) -> None:
        self.text = "Timing it in a dry run…"
        self._cancelled = threading.Event()
        # A scene's faults are surprises, and no part of the plan.
        scene = scene and scene.model_copy(update={"fault": ()})
        self._thread = threading.Thread(
            target=self._rehearse, args=(rig, scene, job), name="dry run", daemon=True
        )
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled.set()

    def _rehearse(self, rig: Rig, scene: Scene | None, job: Job) -> None:
        def hear(event: Event) -> None:
            if self._cancelled.is_set():
                station.stop()
            if isinstance(event, Progress) and event.left_s:
                whole_s = event.left_s * event.total / (event.total - event.done)
                self.text = (
                    f"Roughly {spoken_time(whole_s)} for {event.total:,} pointings; "
                    f"the dry run is {event.done / event.total:.0%} done."
                )

        try:
            with rehearsal_station(rig, job.site, scene) as station:
                station.listen(hear)
                summary = rehearse(station, replace(job, accept_calibration=False))
        except Stopped:
            self.text = ""
        except Exception as error:
            self.text = f"The dry run failed. {explained(error)}"
        else:
            self.text = (
                f"Takes {spoken_time(summary.duration_s)} for {summary.pointings:,} pointings, and "
                f"{summary.sample_bytes / 1e6:,.0f} MB. Prompts: {len(summary.prompts)}."
            )
