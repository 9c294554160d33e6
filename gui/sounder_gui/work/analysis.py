"""A site's analysis, in the form that the Results page shows."""

from pathlib import Path

from sounder_ctl.schema.outcome import Chart, Outcome, Series


def site_outcome(folder: Path) -> Outcome:
    # The analysis is slow to import, and most days it is never asked for.
    from sounder_ctl.reports.site import analyze
    from sounder_ctl.reports.site_summary import figure_rows

    result = analyze(folder)
    rows, series = [], []
    for channel in result.channels:
        name = " ".join(filter(None, (channel.site, channel.polarization)))
        rows += [(name, *each) for each in figure_rows(channel)]
        paths = channel.paths
        series.append(Series(name, [p.delay_ns for p in paths], [-p.loss_db for p in paths]))
    rows += [("", "Warning", text) for text in result.warnings]
    gain = "Path gain (dB)" if result.calibrated else "Path gain (dB, uncalibrated)"
    headline = "{}: {}.".format(*figure_rows(result.main)[0])
    headline += f" Warnings: {len(result.warnings)}, in the table." if result.warnings else ""
    charts = [Chart("paths", "Delay (ns)", gain, series)]
    return Outcome("Analysis", headline, None, ("Channel", "Figure", "Value"), rows, charts)
