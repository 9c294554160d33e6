"""Where a run's time went. Every second on the rig's clock is booked to one cause."""

from sounder_ctl.base.clock import Clock
from sounder_ctl.storage.run import Run


def seconds_by_cause(run: Run) -> dict[str, float]:
    """Over all sittings. What a crash left unbooked shows as `interrupted`."""
    totals: dict[str, float] = {}
    for entry in run.entries("time"):
        for cause, seconds in entry.items():
            totals[cause] = totals.get(cause, 0.0) + seconds
    unbooked_s = max((r.time_s for r in run.records.values()), default=0.0) - sum(totals.values())
    return totals | ({"interrupted": unbooked_s} if unbooked_s > 0 else {})


class Ledger:
    def __init__(self, clock: Clock, run: Run) -> None:
        before = seconds_by_cause(run)
        self._clock, self._booked_s = clock, clock.now()
        self._origin_s = self._booked_s - sum(before.values())
        unbooked_s = before.get("interrupted", 0.0) - sum(
            entry.get("interrupted", 0.0) for entry in run.entries("time")
        )
        self.seconds: dict[str, float] = {}
        self._add("interrupted", unbooked_s)

    def run_time_s(self, clock_s: float) -> float:
        return clock_s - self._origin_s

    def book(self, cause: str, until_s: float | None = None) -> None:
        """Give `cause` the time since the last booking."""
        until_s = self._clock.now() if until_s is None else until_s
        self._add(cause, until_s - self._booked_s)
        self._booked_s = max(self._booked_s, until_s)

    def _add(self, cause: str, seconds: float) -> None:
        if seconds > 0:
            self.seconds[cause] = self.seconds.get(cause, 0.0) + seconds
