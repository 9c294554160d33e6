"""The command, the window's fit and memory, and users' text."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication, QFileDialog, QLabel
from pytest import approx

from sounder_ctl.procedures._procedure import PROCEDURES
from sounder_ctl.schema.angles import Aim, End
from sounder_ctl.schema.outcome import Chart, Series
from sounder_ctl.schema.site import Site
from sounder_ctl.station.aiming import arrange, as_boresight, find_peak, setup_at
from sounder_ctl.station.station import Station
from sounder_ctl.storage.run import Run
from sounder_gui.theme import DARK
from tests.gui.made_runs import add, begin
from tests.gui.operator import pixels, rgb

COMMAND = [sys.executable, "-m", "sounder_ctl", "gui"]
ODD_NAMES = ["<script>", "<b>x</b>", "=1+1", "[red]", "../x", "a;*RST", "12", "R&D"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is a display")


def without_display(**more):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return {key: value for key, value in os.environ.items() if key not in unset} | more


@pytest.fixture
def folder(tmp_path):
    with begin(tmp_path / "run") as writer:
        add(writer, (210, 0), {100: -60})
    return tmp_path / "run"


def test_a_screenshot_needs_no_display_and_holds_the_run_s_plots(folder, tmp_path):
    path = tmp_path / "shot.png"
    done = subprocess.run(
        [*COMMAND, folder, "--screenshot", path], env=without_display(), capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    image = QImage(str(path)).convertToFormat(QImage.Format.Format_RGBA8888)
    assert image.width() >= 1280
    colours = np.frombuffer(image.constBits(), np.uint8).reshape(-1, 4)[:, :3]
    for colour in ("#FDE725", "#0060A0"):
        assert (colours == rgb(colour)).all(axis=1).sum() > 300


def test_bad_input_is_refused_in_words(sounder, folder, tmp_path):
    (tmp_path / "taken.png").touch()
    for arguments, words in [
        ((tmp_path,), "not a run folder"),
        ((folder, "--screenshot", tmp_path / "taken.png"), "never overwritten"),
        ((folder, "--screenshot", tmp_path / "shot.txt"), ".png"),
        (("--scene", "office"), "--rig"),
    ]:
        result = sounder("gui", *arguments)
        assert result.code == 2 and words in result.err
    (folder / "journal.sqlite").unlink()
    result = sounder("gui", folder, "--screenshot", tmp_path / "shot.png")
    assert result.code == 1 and "journal.sqlite is missing" in result.err
    assert not (tmp_path / "shot.png").exists()


@linux_only
@pytest.mark.parametrize(
    ("variables", "words"),
    [({}, "There is no display"), ({"QT_QPA_PLATFORM": "nonesuch"}, "QT_QPA_PLATFORM=nonesuch")],
)
def test_without_a_display_it_says_so(variables, words):
    done = subprocess.run(COMMAND, env=without_display(**variables), capture_output=True, text=True)
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr


def test_a_missing_system_library_is_named(tmp_path):
    (tmp_path / "PySide6").mkdir()
    (tmp_path / "PySide6" / "__init__.py").write_text("raise ImportError('libEGL.so.1: no such')")
    variables = without_display(PYTHONPATH=str(tmp_path))
    done = subprocess.run(COMMAND, env=variables, capture_output=True, text=True)
    assert done.returncode == 1 and "libEGL.so.1" in done.stderr and "apt install" in done.stderr


@linux_only
def test_it_runs_in_a_real_window_and_a_signal_closes_it(program, folder, tmp_path):
    number = tmp_path / "display"
    with number.open("w") as file:
        screen = [program("Xvfb"), "-displayfd", str(file.fileno()), "-nolisten", "tcp"]
        server = subprocess.Popen(screen, pass_fds=[file.fileno()], stderr=subprocess.DEVNULL)
    settings = tmp_path / "state" / "console.ini"

    def wait_for(condition):
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    try:
        wait_for(lambda: number.read_text().endswith("\n"))
        variables = without_display(DISPLAY=f":{number.read_text().strip()}")
        console = subprocess.Popen([*COMMAND, folder, "--rig", "sim"], env=variables)
        try:
            wait_for(lambda: settings.exists() and "theme" in settings.read_text())
            console.send_signal(signal.SIGTERM)
            assert console.wait(90) == 0
        finally:
            console.kill()
    finally:
        server.terminate()
        server.wait()
    assert "window=" in settings.read_text()


def test_every_procedure_gets_a_form_and_every_page_fits_a_small_screen(console, folder):
    operator = console()
    window, job = operator.window, operator.window.job
    operator.connect()
    operator.review(folder)
    for name in PROCEDURES.names():
        job.choose(name)
        model = PROCEDURES.load(name).settings
        assert list(job.settings_form.fields) == list(model.model_fields)
        job.settings_form.fill(dict(model()))
        assert model.parse(job.job().settings, name) == model()
    window.session.fail(OSError(5, "A long story. " * 200))
    for index in range(window.pages.count()):
        window.pages.setCurrentIndex(index)
        window.tick()
        QApplication.processEvents()
        assert window.width() <= 1366 and window.height() <= 700
        assert window.top.stop.isVisible()


def test_the_theme_and_layout_are_remembered(console):
    first = console()
    first.turn_to(first.window.sweep)
    first.window.dark.trigger()
    first.window.sweep.splitters[0].setSizes([2000, 1000])
    first.window.close()
    later = console()
    later.turn_to(later.window.sweep)
    upper, lower = later.window.sweep.splitters[0].sizes()
    assert upper / lower == approx(2, abs=0.15)
    assert (pixels(later.window.sweep.pdp.canvas)[2, 2] == rgb(DARK.paper)).all()


def test_a_file_dialog_leaves_stop_within_reach_and_saves_the_plot(console, folder, tmp_path):
    operator = console()
    operator.connect()
    operator.review(folder).pdp.menu.actions()[1].trigger()
    dialog = operator.window.findChild(QFileDialog)
    assert dialog.isVisible() and QApplication.activeModalWidget() is None
    operator.qtbot.keyClick(dialog, Qt.Key.Key_F12)
    assert operator.session.stopped
    dialog.setDirectory(str(tmp_path))
    dialog.accept()
    assert (tmp_path / "power-delay-profile.csv").read_text().startswith("delay_ns,power_dbm")


def test_users_text_stays_text(console, tmp_path):
    operator = console()
    window = operator.window
    operator.connect(300)
    for name in ODD_NAMES:
        window.job.choose("umi")
        operator.type(window.job.site_form.fields["name"], name)
        assert window.job.site().name == name
    name = " ".join(ODD_NAMES)
    operator.start("umi", {"name": name, "tx": "30,-3", "rx": "210,3"}, step_deg="360")
    operator.wait(lambda: name in operator.banner)
    run = operator.finish()
    operator.type(window.log.note, name)
    operator.qtbot.keyClick(window.log.note, Qt.Key.Key_Return)
    operator.wait(lambda: name in window.results.notes.toPlainText())
    assert name in operator.log and name in window.top.state.text()
    assert run.folder.parent == operator.runs and Run.open(run.folder).header.site.name == name
    holders = [each for each in window.findChildren(QLabel) if "<script>" in each.text()]
    assert holders and {each.textFormat() for each in holders} == {Qt.TextFormat.PlainText}

    plot = window.results.charts[0]
    plot.draw(Chart(name, name, "y", [Series(name, [1], [2]), Series("=1+1", [1], [2])]))
    assert plot.axes.getAxis("bottom").label.toPlainText().strip() == name
    assert plot._legend.items[0][1].item.toPlainText() == name
    plot.export(tmp_path / "chart.csv")
    assert "\n'=1+1," in (tmp_path / "chart.csv").read_text()


def test_opening_a_run_never_executes_its_plan(console, tmp_path):
    plan = tmp_path / "plan.py"
    plan.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with begin(tmp_path / "runs" / "run", procedure=str(plan), plan_sha256="0") as writer:
        add(writer, (210, 0), {100: -60})
    operator = console()
    operator.review(tmp_path / "runs" / "run")
    operator.window.offer_interrupted_run()
    operator.wait(lambda: str(plan) in operator.banner)
    assert not (tmp_path / "ran").exists()


def test_a_campaign_fills_the_form_and_its_site_is_measured_and_analysed(console, tmp_path):
    (tmp_path / "day.toml").write_text(
        "[settings]\nstep_deg = 120\nrx_tilts_deg = [0]\n"
        "[[site]]\nname = 'gate'\ntx = '30,-3'\nrx = '210,3'\nweather = 'fog, 4 C'\n"
        "[[site]]\nname = 'yard'\n"
    )
    operator = console()
    window = operator.window
    operator.connect(200)
    window.job.load_campaign(tmp_path / "day.toml")
    operator.click(window.job.start)
    run = operator.finish()
    assert (run.folder.name, run.header.site.weather, len(run.accepted())) == (
        "gate",
        "fog, 4 C",
        3,
    )
    assert window.job.planned.itemText(0) == "gate (done)"
    operator.turn_to(window.results)
    operator.click(window.results.analyse)
    operator.wait(lambda: window.results.charts[0].chart)
    # The simulator's usual site has a direct path of 108.2 dB.
    assert max(window.results.charts[0].chart.series[0].y) == approx(-108.2, abs=0.5)


@pytest.mark.long
def test_a_peak_lost_in_noise_is_found_and_a_known_bearing_corrects_the_headings(tmp_path):
    (tmp_path / "scene.toml").write_text(
        "[[path]]\ndelay_ns = 100\nloss_db = 130\naod_az_deg = 0\naoa_az_deg = 180\n"
        "[truth.rx]\nheading_error_deg = 25\n[truth.tx]\nheading_error_deg = -2\n"
    )
    with Station("sim", scene=tmp_path / "scene.toml") as station:
        arrange(station, setup_at(station.rig, Site()), Site(), None)
        assert station.look().power_dbm is None
        find_peak(station, station.look, End.RX)
        site = as_boresight(station, Site(), bearing_deg=0)
    assert (site.tx_heading_deg, site.rx_heading_deg) == approx((358, 25), abs=0.4)
    assert site.rx.separation_deg(Aim(180)) < 0.4
