"""Ends a routine: its table, charts and files go into the run's folder."""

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
        from sounder_ctl.plots.outcome import outcome_figure
        from sounder_ctl.plots.style import save_figure

        for name, text in outcome.files.items():
            write_atomically(run.folder / name, text)
        write_csv(run.folder / TABLE_FILE, outcome.columns, outcome.rows)
        for chart in outcome.charts:
            path = run.folder / f"{chart.name}.png"
            save_figure(outcome_figure(outcome, chart), path, run.simulated)
    return outcome
