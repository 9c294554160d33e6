"""A day on the simulator, by mouse and keyboard. Expected values come from the scene."""

import csv

import numpy as np
import pytest
from PySide6.QtCore import Qt
from pytest import approx

from sounder_ctl.schema.angles import Aim, End
from sounder_ctl.schema.events import Progress
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.storage.run import Run
from sounder_sim.serving import rig_text, serve
from tests.gui.operator import brightest_azimuth_deg

SCENE = """
[[path]]
delay_ns = 150
loss_db = 112
aod_az_deg = 30
aoa_az_deg = 210

[[path]]
delay_ns = 250
loss_db = 125
aod_az_deg = 30
aoa_az_deg = 90
"""
# 0 dBm, two horns of 27 dBi, and the path's loss.
DIRECT_DBM = 0 + 27 + 27 - 112
AIMED = {"tx": "30,0", "rx": "210,0"}
SHORT = {"step_deg": "12", "rx_tilts_deg": "0", "averages": "8"}


@pytest.fixture
def scene(tmp_path):
    path = tmp_path / "scene.toml"
    path.write_text(SCENE)
    return path


def level(window):
    text = window.aim.power.text().replace("−", "-")
    return float(text) if text[-1].isdigit() else -np.inf


def calibrate(operator):
    window, station = operator.window, operator.session.station

    def pause_at_the_seventh(event):
        if isinstance(event, Progress) and (event.done, event.total) == (7, 10):
            station.controls.pausing.set()

    station.listen(pause_at_the_seventh)
    operator.start("calibrate")
    operator.wait(lambda: "Face the horns" in operator.banner)
    operator.press("Done")
    operator.wait(lambda: operator.session.paused and len(window.results.table.rows) == 7)
    assert "Linear range" in window.results.charts[0].chart.series[1].label
    operator.click(window.top.pause)
    operator.finish()
    assert len(window.results.table.rows) == 10
    assert "PASSED" in window.results.verdict.text()
    assert "Step 1, done: Face the horns" in window.results.steps.toPlainText()
    attenuations_db, levels_db = window.results.charts[0].curves[1].getData()
    assert np.diff(levels_db) / np.diff(attenuations_db) == approx(-1)
    gain_db = operator.session.calibration.system_gain_db
    assert gain_db == approx(operator.world.system_gain_db, abs=0.3)


def aim(operator):
    window, page = operator.window, operator.window.aim
    operator.turn_to(page)
    operator.click(page.live)
    operator.wait(lambda: "Stand the carts" in operator.banner)
    operator.press("Done")
    page.setFocus()
    page.step.setCurrentText("30°")
    operator.qtbot.keyClick(page, Qt.Key.Key_D)
    for _ in range(5):
        operator.qtbot.keyClick(page, Qt.Key.Key_Left)
    page.step.setCurrentText("2°")
    operator.click(page.jogs[End.RX, "Right"])
    operator.click(page.jogs[End.RX, "Right"])
    operator.wait(lambda: page.pdp.trace and "RX 214°" in page.pdp.trace.caption)
    # Half a beamwidth off is 3 dB down.
    assert level(window) == approx(DIRECT_DBM - 3, abs=0.6)
    operator.click(page.raw)
    assert np.ptp(page.iq.curves[0].getData()[1]) > 0

    operator.click(page.seek)
    operator.wait(lambda: "The peak is at" in operator.log)
    operator.wait(lambda: level(window) == approx(DIRECT_DBM, abs=0.4))
    assert float(page.peak.text()[6:]) == approx(-DIRECT_DBM, abs=0.4)
    operator.click(page.boresight)
    site = window.job.site()
    assert site.tx.separation_deg(Aim(30)) < 0.5
    assert site.rx.separation_deg(Aim(210)) < 0.5


def test_a_whole_day(console, scene, tmp_path):
    operator = console()
    window, session, sweep = operator.window, operator.session, operator.window.sweep
    assert window.rig_page.simulate.isVisible() and not window.top.simulated.isVisible()
    patient = tmp_path / "rig.toml"
    patient.write_text(rig_text(load_rig("sim", {"guards": {"patience_s": 0.3}})))
    window.rig_page.speed.setValue(12)
    window.rig_page.connect_to(str(patient), str(scene))
    operator.wait(lambda: "All links up" in window.status.text())
    assert window.top.simulated.isVisible()
    calibrate(operator)
    window.job.choose("umi")
    aim(operator)

    operator.start("umi", AIMED | {"name": "roof"}, **SHORT)
    operator.press("Done")
    operator.measured(4)
    assert "of 30" in window.top.progress.text() and "left" in window.top.progress.text()
    operator.click(window.top.pause)
    operator.wait(lambda: session.paused)
    done = session.progress.done
    operator.wait(lambda: len(sweep.snapshot.pointings.ids) == done < 30)
    operator.type(window.log.note, "a van parked")
    operator.qtbot.keyClick(window.log.note, Qt.Key.Key_Return)
    operator.click(sweep.strongest)
    chosen = sweep.record
    operator.click(sweep.go_there)
    operator.wait(lambda: str(chosen.pointing) in window.aim.pdp.trace.caption)
    assert session.progress.done == done
    operator.click(window.top.pause)
    operator.measured(done + 2)

    operator.world.inject("cut", "rx.digitizer", duration_s=45)
    operator.wait(lambda: session.fault)
    assert "digitizer" in operator.banner and "link was cut" in operator.banner
    assert "sounder resume" not in operator.banner
    operator.wait(lambda: "rx.digitizer" in window.status.text())
    operator.wait(lambda: "All links up" in window.status.text())
    operator.press("Retry")
    run = operator.finish()
    assert len({record.pointing for record in run.accepted()}) == len(run.accepted()) == 30
    assert [note["text"] for note in run.entries("note")] == ["a van parked"]
    assert not session.station.instruments.signals.transmitting

    operator.click_plot(sweep.pairs, 90, 30)
    first = sweep.record
    assert first.pointing.rx == Aim(90)
    assert sweep.pdp.curve.getData()[1].max() == approx(DIRECT_DBM - 13, abs=0.4)
    operator.click(sweep.retake)
    operator.finish()
    operator.wait(lambda: sweep.record.supersedes == first.id)

    operator.turn_to(window.rig_page)
    operator.click(window.rig_page.leave)
    operator.wait(lambda: window.rig_page.simulate.isVisible())
    operator.review(run.folder)
    assert brightest_azimuth_deg(sweep.arrival) == approx(210, abs=1.5)
    assert brightest_azimuth_deg(sweep.departure) == approx(30, abs=1.5)
    assert sweep.pdp.curve.getData()[1].max() == approx(DIRECT_DBM, abs=0.4)
    sweep.delay.export(tmp_path / "delay.csv")
    with (tmp_path / "delay.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["rx_az_deg"] == "90.0"]
    echo = max(rows, key=lambda row: float(row["power_dbm"] or "-inf"))
    assert float(echo["excess_delay_ns"]) == approx(100, abs=1)


def test_stop_latches_and_closing_asks_and_leaves_the_run_resumable(console, scene):
    operator = console()
    window, session = operator.window, operator.session
    operator.connect(8, scene)
    operator.start("umi", AIMED, **SHORT | {"step_deg": "18"})
    operator.press("Done")
    operator.measured(2)
    operator.qtbot.keyClick(window, Qt.Key.Key_Escape)
    operator.wait(lambda: "until you release" in operator.banner)
    assert not (window.job.start.isEnabled() or window.aim.live.isEnabled())
    assert not session.station.instruments.signals.transmitting
    operator.press("Release and continue")
    operator.press("Done")
    operator.measured(4)
    folder = session.running[0]
    window.close()
    operator.press("Keep running")
    assert window.isVisible() and not session.stopped
    window.close()
    operator.press("Stop and close")
    operator.wait(lambda: not window.isVisible())
    assert 4 <= len(Run.open(folder).accepted()) < 20

    later = console()
    later.window.rig_page.speed.setValue(200)
    later.window.offer_interrupted_run()
    later.press("Continue it")
    assert len(later.finish().accepted()) == 20


def test_the_dry_run_s_duration_and_a_bad_setting_show_before_the_start(console, scene, sounder):
    operator = console()
    job = operator.window.job
    operator.connect(scene=scene)
    job.choose("umi")
    operator.type(job.settings_form.fields["step_deg"], "wide")
    operator.wait(lambda: "step_deg" in job.duration.text())
    assert not job.start.isEnabled()
    job.site_form.fill(AIMED)
    job.settings_form.fill({"step_deg": "90 deg", "rx_tilts_deg": 0})
    operator.wait(lambda: "Takes" in job.duration.text())
    dry = sounder(
        *("run", "umi", "--rig", "sim", "--scene", scene, "--tx", "30,0", "--rx", "210,0"),
        *("--set", "step_deg=90", "--set", "rx_tilts_deg=0", "--dry-run", "--json"),
    ).json
    assert f"Takes {dry['duration_s']:.0f} s for 4 pointings" in job.duration.text()
    assert not operator.runs.exists()


def test_a_moving_path_shows_on_the_delay_doppler_map(console, tmp_path):
    scene = tmp_path / "moving.toml"
    scene.write_text(SCENE.replace("loss_db = 112", "loss_db = 105\ndoppler_hz = 2000"))
    operator = console()
    operator.connect(scene=scene)
    operator.start("doppler", AIMED, snapshots="64")
    operator.finish()
    spectrum, waterfall = (plot.chart.image for plot in operator.window.results.charts)
    row, column = np.unravel_index(spectrum.levels_db.argmax(), spectrum.levels_db.shape)
    assert spectrum.y[row] == approx(2000, abs=250) and spectrum.x[column] == approx(0, abs=1)
    assert len(waterfall.y) == 64
    operator.turn_to(operator.window.waterfall)
    operator.wait(lambda: operator.window.waterfall.chart)


def test_a_rig_file_that_is_wrong_is_explained_and_another_can_be_chosen(console, tmp_path):
    operator = console()
    page = operator.window.rig_page
    (tmp_path / "rig.toml").write_text("[rx.gimbel]\ndriver = 'sim'")
    operator.type(page.rig_file, str(tmp_path / "rig.toml"))
    operator.click(page.connect_button)
    operator.wait(lambda: "Did you mean 'gimbal'" in operator.banner)
    operator.connect()
    assert not operator.banner


def test_real_drivers_connect_pass_the_check_and_need_a_calibration(console, tmp_path):
    clocks = {end: {"clock": {"driver": "sim"}} for end in ("tx", "rx")}
    with serve(load_rig("sim", clocks), speed=20) as served:
        (tmp_path / "rig.toml").write_text(rig_text(served.rig))
        operator = console()
        window = operator.window
        window.rig_page.connect_to(str(tmp_path / "rig.toml"))
        operator.click(window.rig_page.check)
        operator.wait(lambda: "found no problem" in operator.log)
        operator.wait(
            lambda: ["rx.clock", "up", "locked"] in [r[:3] for r in window.rig_page.table.rows]
        )
        served.world.inject("unlock", "rx.clock", duration_s=1e5)
        operator.wait(lambda: "rx.clock UNLOCKED" in window.status.text())
        window.job.choose("umi")
        operator.wait(lambda: "Calibrate first" in window.job.duration.text())
        assert not window.job.start.isEnabled()
        window.close()
        operator.wait(lambda: not window.isVisible())


def test_the_read_out_allows_for_the_pad_of_a_short_link(console, tmp_path):
    scene = tmp_path / "near.toml"
    scene.write_text("[[path]]\ndelay_ns = 3\nloss_db = 75.5\naod_az_deg = 0\naoa_az_deg = 0")
    operator = console()
    window, page = operator.window, operator.window.aim
    operator.connect(200, scene)
    operator.turn_to(page)
    operator.click(page.live)
    operator.press("Done")
    operator.wait(lambda: "uncalibrated" in page.unit.text())
    operator.start("calibrate")
    operator.finish()
    window.job.choose("umi")
    window.job.site_form.fill({"distance_m": 1.0, "line_of_sight": True})
    operator.turn_to(page)
    assert level(window) == -np.inf
    operator.click(page.live)
    operator.wait(lambda: "dB pad" in operator.banner)
    operator.press("Done")
    operator.wait(lambda: page.unit.text() == "dBm")
    assert level(window) == approx(27 + 27 - 75.5, abs=0.4)
    operator.click(page.live)
    operator.wait(lambda: "Transmitter off" in window.status.text())


@pytest.mark.long
def test_a_network_analyser_on_gimbals_turned_by_hand(console, scene, tmp_path):
    rig = tmp_path / "bench.toml"
    rig.write_text(
        "operator.driver = 'sim'\ntx.gimbal.driver = 'manual'\nrx.gimbal.driver = 'manual'\n"
        "rx.analyser.driver = 'sim'\n"
    )
    operator = console()
    window = operator.window
    window.rig_page.speed.setValue(200)
    window.rig_page.connect_to(str(rig), str(scene))
    operator.start("umi", AIMED, **SHORT | {"step_deg": "120"})
    operator.finish()
    assert any("RX" in step and "90" in step for step in operator.session.steps)
    assert window.sweep.pdp.curve.getData()[1].max() == approx(DIRECT_DBM, abs=1)
