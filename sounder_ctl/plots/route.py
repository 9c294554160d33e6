"""Where both horns point, against time."""

from matplotlib.figure import Figure

from sounder_ctl.plots.style import GREY, PALETTE, literal, new_figure
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.run import Run


def route_figure(run: Run) -> Figure:
    figure, records = new_figure(9, 6), list(run.records.values())
    grid = figure.subplots(2, 2, sharex=True, squeeze=False, height_ratios=(2, 1))
    for column, end in enumerate(End):
        for row, (angle, title) in enumerate((("az_deg", "Azimuth"), ("el_deg", "Elevation"))):
            axes = grid[row][column]
            for role, colour in zip(Role, (*PALETTE, GREY), strict=False):
                if chosen := [record for record in records if record.role is role]:
                    minutes = [record.time_s / 60 for record in chosen]
                    degrees = [getattr(record.pointing.of(end), angle) for record in chosen]
                    size = 3 if len(chosen) > 500 else 12
                    axes.scatter(minutes, degrees, size, colour, label=role, linewidths=0)
            axes.set_ylabel(f"{end.upper()} {title.lower()} (°)")
            axes.grid(alpha=0.3)
        grid[0][column].set(ylim=(-10, 370), yticks=range(0, 361, 90))
        grid[1][column].set_xlabel("Time on the rig (min)")
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(literal(f"Route of {run.header.procedure}"))
    return figure
