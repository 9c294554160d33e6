"""Writes a report as one HTML file that needs no network and runs no script."""

import base64
import io
import warnings
from contextlib import ExitStack
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from sounder_ctl.plots.style import RED
from sounder_ctl.reports.campaign import CampaignReport
from sounder_ctl.reports.staging import staged


def write_report(
    report: CampaignReport,
    out: Path | str,
    assets: Path | str | None = None,
    title: str = "Campaign report",
) -> None:
    """`assets` names a folder for each figure as PDF and SVG, and each table as CSV and LaTeX."""
    with ExitStack() as stack, warnings.catch_warnings():
        # The page leaves text to the browser, which has fonts for any site's name.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        page = stack.enter_context(staged(Path(out)))
        folder = stack.enter_context(staged(Path(assets), folder=True)) if assets else None
        pictures = {}
        for section in report.sections:
            for name, draw in section.figures.items():
                figure = draw()
                if report.simulated:
                    figure.text(0.995, 0.005, "SIMULATED", c=RED, weight="bold", ha="right", size=8)
                pictures[name] = _data_address(figure)
                if folder is not None:
                    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
                    with matplotlib.rc_context({"pdf.fonttype": 42}):
                        figure.savefig(folder / f"{name}.pdf")
                    figure.savefig(folder / f"{name}.svg")
        if folder is not None:
            for table in (table for section in report.sections for table in section.tables):
                marked = table.marked_simulated() if report.simulated else table
                marked.save(folder / f"{table.name}.csv")
                marked.save(folder / f"{table.name}.tex")
        source = files(__package__).joinpath("campaign.html").read_text("utf-8")
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        html = environment.from_string(source).render(
            title=title,
            report=report,
            pictures=pictures,
            software=version("sounder-ctl"),
            today=f"{datetime.now(UTC):%Y-%m-%d}",
        )
        page.write_text(html, encoding="utf-8", errors="replace")


def _data_address(figure: Figure) -> str:
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    # Laid out once, the figure need not be laid out again for each further format.
    figure.set_layout_engine(None)
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
