"""Works the console as a person would, and reads its pixels."""

import time

import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QApplication


def pixels(widget):
    """Rows of RGB, as drawn."""
    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    rgba = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), image.width(), 4)
    return rgba[..., :3].astype(int)


def rgb(colour):
    return np.array(QColor(colour).getRgb()[:3])


def colour_at(plot, x, y):
    at = plot.pixel_of(x, y)
    return pixels(plot.canvas)[at.y(), at.x()]


def brightest_azimuth_deg(polar):
    """Of the top of the colour scale, which is yellow: clockwise from straight up."""
    picture = pixels(polar.canvas)
    red, green, blue = picture.transpose(2, 0, 1)
    down, across = np.nonzero((green > 205) & (red > 120) & (blue < 90))
    east, north = (
        across.mean() + 0.5 - picture.shape[1] / 2,
        picture.shape[0] / 2 - down.mean() - 0.5,
    )
    return np.degrees(np.arctan2(east, north)) % 360


class Operator:
    def __init__(self, qtbot, window, runs):
        self.qtbot, self.window, self.runs, self.session = qtbot, window, runs, window.session

    @property
    def banner(self):
        return self.window.banner.words.text() if self.window.banner.isVisible() else ""

    @property
    def log(self):
        return self.window.log.lines.toPlainText()

    @property
    def world(self):
        return self.session.station.instruments.simulator.world

    def wait(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"Timed out.\n{self.banner}\n{self.log}"
            QApplication.processEvents()
            time.sleep(0.004)
        if self.window.isVisible():
            self.window.tick()

    def click(self, widget, at=None):
        self.wait(lambda: widget.isVisible() and widget.isEnabled(), 30)
        at = at or QPoint(8, widget.height() // 2)
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=at)
        if self.window.isVisible():
            self.window.tick()

    def click_plot(self, plot, x, y):
        self.click(plot.view.viewport(), plot.pixel_of(x, y))

    def press(self, words):
        """A button of the banner, once it is there."""
        buttons = self.window.banner.buttons

        def found():
            return [each for each in buttons if each.isVisible() and each.text() == words]

        self.wait(found)
        self.click(found()[0])

    def type(self, field, text):
        field.clear()
        self.qtbot.keyClicks(field, text)

    def turn_to(self, page):
        self.window.pages.setCurrentWidget(page)
        QApplication.processEvents()

    def connect(self, speed=100, scene=None):
        page = self.window.rig_page
        page.speed.setValue(speed)
        if scene:
            page.connect_to("sim", str(scene))
        else:
            self.click(page.simulate)
        self.wait(lambda: self.session.station and not self.session.task)

    def start(self, procedure, site=None, **settings):
        job = self.window.job
        job.choose(procedure)
        for form, values in ((job.site_form, site or {}), (job.settings_form, settings)):
            for key, text in values.items():
                self.type(form.fields[key], text)
        self.click(job.start)

    def finish(self):
        """Confirm every prompt until the task has ended and the plots show all of it."""
        while self.session.task:
            self.wait(lambda: self.session.prompt or not self.session.task)
            if self.session.prompt:
                self.press("Done")
        assert not self.session.fault, self.banner
        sweep = self.window.sweep
        self.wait(lambda: sweep.snapshot and sweep.snapshot.finished)
        return sweep.snapshot.run

    def measured(self, count):
        self.wait(lambda: self.session.progress and self.session.progress.done >= count)

    def review(self, folder):
        self.window.open_run(folder).wait()
        self.window.tick()
        QApplication.processEvents()
        return self.window.sweep
