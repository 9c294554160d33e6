import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from sounder_ctl.cli.app import main

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

DATA = Path(os.environ.get("SOUNDER_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


@pytest.fixture(scope="session")
def missing():
    """Skip for want of something; in CI, fail."""
    return _missing


@pytest.fixture(scope="session")
def data():
    """The folder of a data set that others made, by name."""
    return lambda name: DATA / name if (DATA / name).exists() else _missing(f"data set {name}")


@pytest.fixture(scope="session")
def program():
    """The path of a system program, by name."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return lambda name: shutil.which(name, path=path) or _missing(f"the program {name}")


@pytest.fixture(scope="session", autouse=True)
def _private_state(tmp_path_factory):
    """Keep locks, cable wrap, keys and caches out of the user's own folders."""
    os.environ["SOUNDER_STATE_DIR"] = str(tmp_path_factory.mktemp("state"))


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def sounder(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Result(code, *capsys.readouterr())

    return run
