from collections import Counter, defaultdict

import pytest

from tests.faults.plans import warm_up

_COUNTS = defaultdict(Counter)
_WORST_DB = defaultdict(float)


class Tally:
    def __init__(self, name):
        self._name = name

    def count(self, what, number=1):
        _COUNTS[self._name][what] += number

    def error(self, error_db):
        _WORST_DB[self._name] = max(_WORST_DB[self._name], abs(error_db))


@pytest.fixture
def tally(request):
    """The figures of docs/reliability.md, printed after the tests."""
    return Tally(request.node.originalname)


@pytest.fixture(scope="session")
def warm(tmp_path_factory):
    warm_up(tmp_path_factory.mktemp("warm"))


def pytest_terminal_summary(terminalreporter, config):
    for name, counts in _COUNTS.items() if config.getoption("--long") else ():
        terminalreporter.section(name)
        for what, number in sorted(counts.items()):
            terminalreporter.line(f"{number:8,d} {what}")
        terminalreporter.line(f"{_WORST_DB[name]:8.2f} dB is the largest error without a warning")
