"""Ends a routine: its table, charts and files go into the run's folder."""

from pathlib import Path

from sounder_ctl.base.errors import StorageError
from sounder_ctl.base.files import write_atomically
from sounder_ctl.base.tables import write_csv
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.storage.run import Run

TABLE_FILE = "results.csv"


def conclude(procedure: Procedure, run: Run) -> Outcome | None:
    """It follows from the records alone, so resuming a finished run makes it again."""
    if procedure.conclude is None:
        return None
    outcome = procedure.conclude(run)
    if run.folder is not None:
        try:
            _save(outcome, run.folder, run.simulated)
        except OSError as error:
            raise StorageError(
                f"{run.folder}: cannot write the results: {error.strerror or error}. Every "
                "pointing is saved. Make room, and let `sounder resume` write them."
            ) from error
    return outcome


def _save(outcome: Outcome, folder: Path, simulated: bool) -> None:
    from sounder_ctl.plots.outcome import outcome_figure
    from sounder_ctl.plots.style import save_figure

    for name, text in outcome.files.items():
        write_atomically(folder / name, text)
    write_csv(folder / TABLE_FILE, outcome.columns, outcome.rows)
    for chart in outcome.charts:
        save_figure(outcome_figure(outcome, chart), folder / f"{chart.name}.png", simulated)
