"""What is drawn, in values and in pixels."""

import csv

import numpy as np
import pytest
from PySide6.QtCore import QPoint
from PySide6.QtGui import QImage
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.schema.outcome import Chart, Image
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Flag, Role
from sounder_gui.plots.chart import ChartPlot
from sounder_gui.plots.frame import Plot
from sounder_gui.plots.pdp import PdpPlot
from sounder_gui.theme import DARK, LIGHT
from sounder_gui.work.trace import Trace
from tests.gui.made_runs import FULL, add, begin, profile
from tests.gui.operator import brightest_azimuth_deg, colour_at, pixels, rgb

VIRIDIS_TOP = rgb("#FDE725")


def trace(paths, offset_db=-40.0, flags=()):
    return Trace(*profile(paths, FULL), offset_db, "dBm", False, "", flags)


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def shown(qtbot, plot, size=(700, 400)):
    qtbot.addWidget(plot)
    plot.set_theme(LIGHT)
    plot.resize(*size)
    with qtbot.waitExposed(plot):
        plot.show()
    return plot


@pytest.fixture
def pdp(qtbot):
    return shown(qtbot, PdpPlot("PDP"))


@pytest.fixture
def site(tmp_path):
    """Half a turn: a path at 210°, an echo 100 ns later at 130°, and a flag at 170°."""
    with begin(tmp_path / "site") as writer:
        heard = {210: {4050: -60}, 130: {56: -75}, 170: {4050: -70}}
        for azimuth_deg in range(90, 271, 8):
            flags = (Flag.BLOCKED,) * (azimuth_deg == 170)
            add(writer, (azimuth_deg, 0), heard.get(azimuth_deg, {}), flags=flags)
        add(writer, (210, 8), {4050: -72}, attenuation_db=10.0)
        writer.add("result", {})
    return tmp_path / "site"


@pytest.mark.parametrize("span_ns", [40_000, 4094, 1000, 130, 61, 20, 1])
def test_a_one_sample_peak_survives_at_any_zoom(pdp, span_ns):
    for delay_ns in (1234.55, 1234.6, 1234.65):
        pdp.draw(trace({delay_ns: -20}))
        pdp.marks.hide()
        pdp.box.setXRange(1234 - span_ns * 0.3, 1235 + span_ns * 0.7, padding=0)
        down, across = np.nonzero((pixels(pdp.canvas) == rgb(LIGHT.traces[0])).all(axis=2))
        top = pdp.pixel_of(delay_ns, -60)
        assert down.min() == approx(top.y(), abs=1.5)
        assert across[down == down.min()].mean() == approx(top.x(), abs=2)
        assert len(pdp.curve.getData()[0]) < 3 * pdp.columns


def test_floor_threshold_hold_saved_trace_and_cursors(pdp, tmp_path):
    pdp.draw(trace({100: -20}))
    assert (pdp.floor.value(), pdp.threshold.value()) == (-103, -98)
    pdp.keep.click()
    pdp.hold.click()
    pdp.note(trace({200: -45}, offset_db=-30))
    latest = trace({300: -30, 340: -36})
    pdp.note(latest)
    pdp.draw(latest)
    pdp.measure.click()
    assert "B − A +40.00 ns, -6.0 dB" in pdp.readout.text()
    assert [(p.pos().x(), p.pos().y()) for p in pdp.marks.points()] == [(300, -70), (340, -76)]
    assert pdp.saved_curve.getData()[1].max() == approx(-60, abs=1e-3)
    assert pdp.held_curve.getData()[1].max() == approx(-60, abs=1e-3)
    pdp.export(tmp_path / "pdp.csv")
    rows = read_csv(tmp_path / "pdp.csv")
    assert len(rows) == 81_880
    held = [float(rows[round(delay / 0.05)]["max_hold_dbm"]) for delay in (100, 200, 300)]
    assert held == approx([-60, -75, -70], abs=1e-3)


@pytest.mark.parametrize(
    ("flag", "words"), [(Flag.CLIPPED, "CLIPPING"), (Flag.NOT_LINEAR, "OUT OF LINEAR RANGE")]
)
def test_too_much_signal_has_a_sign(pdp, flag, words):
    pdp.draw(trace({100: 0}, flags=(flag,)))
    assert pdp.alarm.isVisible() and pdp.alarm.text() == words
    pdp.draw(trace({100: -20}))
    assert not pdp.alarm.isVisible()


@pytest.mark.long
def test_curves_are_still_drawn_after_a_thousand_frames(pdp):
    traces = [trace({100 * n: -20}) for n in range(1, 4)]
    for frame in range(1200):
        pdp.draw(traces[frame % 3])
        pdp.repaint()
    assert (pixels(pdp.canvas) == rgb(LIGHT.traces[0])).all(axis=2).sum() > 500


def test_one_bright_cell_survives_in_an_image_wider_than_the_plot(qtbot):
    plot = shown(qtbot, ChartPlot("Map"), (400, 300))
    for column in (1500, 1501, 1502):
        levels_db = np.full((900, 3000), -100.0)
        levels_db[column // 3, column] = -50
        plot.draw(Chart("map", "x", "y", image=Image(range(3000), range(900), levels_db)))
        qtbot.wait(1)
        down, across = np.nonzero((pixels(plot.canvas) == VIRIDIS_TOP).all(axis=2))
        at = plot.pixel_of(column, column // 3)
        assert (across.mean(), down.mean()) == approx((at.x(), at.y()), abs=2)


@pytest.mark.parametrize("theme", [LIGHT, DARK], ids=lambda theme: theme.name)
def test_a_path_at_210_is_drawn_at_210_and_each_state_has_its_own_look(console, site, theme):
    operator = console()
    operator.window.set_theme(theme)
    sweep = operator.review(site)
    # This moves the marker off the path.
    operator.click_plot(sweep.elevation, 90, 0)
    assert brightest_azimuth_deg(sweep.arrival) == approx(210, abs=1)
    assert brightest_azimuth_deg(sweep.departure) == approx(30, abs=1)
    assert (colour_at(sweep.elevation, 210, 0) == VIRIDIS_TOP).all()
    assert (colour_at(sweep.delay, 210, 0) == VIRIDIS_TOP).all()
    # The echo's delay has wrapped round the end of the axis.
    for plot, x, y, is_noise in [
        (sweep.delay, 130, 100, False),
        (sweep.delay, 130, 50, True),
        (sweep.delay, 210, 100, True),
        (sweep.elevation, 250, 0, True),
    ]:
        assert (colour_at(plot, x, y) == rgb(theme.noise)).all() == is_noise

    def colours_around(x, y):
        at = sweep.elevation.pixel_of(x, y)
        patch = pixels(sweep.elevation.canvas)[at.y() - 3 : at.y() + 4, at.x() - 3 : at.x() + 4]
        return {tuple(each) for each in patch.reshape(-1, 3)}

    assert colours_around(30, 0) == {tuple(rgb(theme.paper)), tuple(rgb(theme.noise))}
    assert len(colours_around(130, 0)) == 1
    assert max(map(min, colours_around(170, 0))) > 240


def test_clicks_and_steps_show_each_pointing_s_own_profile(console, site):
    operator = console()
    sweep = operator.review(site)

    def showing():
        rx = sweep.record.pointing.rx
        return rx.az_deg, rx.el_deg, round(float(sweep.pdp.curve.getData()[1].max()))

    assert showing() == (210, 0, -60)
    operator.click_plot(sweep.elevation, 211, 9)
    assert showing() == (210, 8, -72)
    operator.click_plot(sweep.elevation, 20, 0)
    assert showing() == (210, 8, -72)
    operator.click_plot(sweep.delay, 130, 100)
    assert showing() == (130, 0, -75)
    operator.click(sweep.following)
    assert showing() == (138, 0, -103)
    operator.click(sweep.flagged)
    assert showing() == (170, 0, -70) and sweep.pdp.alarm.text() == "BLOCKED"
    due_east = sweep.arrival.canvas.rect().center() + QPoint(50, 0)
    operator.click(sweep.arrival.canvas, due_east)
    assert showing() == (90, 0, -103)
    assert not (sweep.go_there.isEnabled() or operator.window.top.stop.isEnabled())


def test_a_run_that_another_program_writes_fills_in_with_its_retakes_and_flags(console, tmp_path):
    operator = console()
    with begin(tmp_path / "run") as writer:
        sweep = operator.review(tmp_path / "run")

        def drawn():
            cells = sweep.arrival.cells
            return list(zip(cells.x, cells.levels_db.round(), cells.flagged, strict=True))

        add(writer, (33.3, 0), {10: -80}, role=Role.SEARCH)
        operator.wait(lambda: drawn() == [(33.3, -80, False)], 10)
        first = add(writer, (100, 0), {10: -60})
        operator.wait(lambda: drawn() == [(100, -60, False)], 10)
        writer.add_flag(Flag.BLOCKED, [first])
        operator.wait(lambda: drawn() == [(100, -60, True)], 10)
        add(writer, (100, 0), {10: -50}, rejected=True, supersedes=first.id)
        again = add(writer, (100, 0), {10: -65}, supersedes=first.id)
        operator.wait(lambda: drawn() == [(100, -65, False)], 10)
        assert sweep.record.id == again.id
        crossed = writer.add_setup(Setup(polarization="V-H"))
        add(writer, (100, 0), {10: -90}, setup=crossed)
        operator.wait(lambda: drawn() == [(100, -90, False)], 10)
        sweep.channels.setCurrentIndex(0)
        sweep.channels.activated.emit(0)
        operator.wait(lambda: drawn() == [(100, -65, False)], 10)


def test_drift_is_taken_off_and_delays_with_no_common_origin_are_left_out(console, tmp_path):
    with begin(tmp_path / "run") as writer:
        for hour, azimuth_deg, excess_ns in ((0, 0, 0), (1, 90, 40), (2, 180, 0)):
            drifted_ns, time_s = 500 + 25 * hour, 3600.0 * hour
            add(writer, (270, 0), {drifted_ns: -60}, role=Role.REFERENCE, time_s=time_s)
            add(writer, (azimuth_deg, 0), {drifted_ns + excess_ns: -70}, time_s=time_s + 1)
        add(writer, (300, 0), {3000: -70}, epoch=1)
    sweep = console().review(tmp_path / "run")
    sweep.delay.export(tmp_path / "delay.csv")
    paths = [row for row in read_csv(tmp_path / "delay.csv") if row["state"] == "ok"]
    delays = {float(row["rx_az_deg"]): float(row["excess_delay_ns"]) for row in paths}
    assert delays == approx({0: 0, 90: 40, 180: 0}, abs=0.1)
    assert "1 untimed" in sweep.delay.title.text()


def test_every_plot_exports_and_nothing_is_overwritten(console, site, tmp_path):
    operator = console()
    sweep = operator.review(site)
    for number, plot in enumerate(sweep.findChildren(Plot)):
        plot.export(tmp_path / f"{number}.png")
        plot.export(tmp_path / f"{number}.csv")
        assert QImage(str(tmp_path / f"{number}.png")).width() >= 2 * plot.width()
        rows = read_csv(tmp_path / f"{number}.csv")
        assert max(float(row["power_dbm"] or "-inf") for row in rows) == approx(-60, abs=0.01)
        assert {row["simulated"] for row in rows} == {"True"}
    assert number == 5
    with pytest.raises(InputError, match="never overwritten"):
        sweep.pdp.export(tmp_path / "0.csv")
    with pytest.raises(InputError, match="nothing to save"):
        operator.window.waterfall.export(tmp_path / "empty.csv")


def test_a_damaged_profile_is_named_and_not_drawn(console, site):
    samples = site / "samples-000.bin"
    samples.write_bytes(samples.read_bytes()[:20_000])
    sweep = console().review(site)
    assert "cut short" in sweep.pdp.readout.text() and not sweep.pdp.curve.isVisible()


def test_a_scan_s_cell_keeps_its_strongest_stretch_at_its_own_angle(console, tmp_path):
    with begin(tmp_path / "run") as writer:
        add(writer, (209.7, 0), {100: -60}, role=Role.SCREEN)
        add(writer, (211.2, 0), tx=(120, 0), role=Role.SCREEN)
    sweep = console().review(tmp_path / "run")
    assert brightest_azimuth_deg(sweep.arrival) == approx(209.7, abs=1)
    assert (colour_at(sweep.elevation, 211.5, 0) == VIRIDIS_TOP).all()
    assert (colour_at(sweep.pairs, 211, 120) == rgb(LIGHT.noise)).all()
