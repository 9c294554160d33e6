from collections import Counter, defaultdict

import pytest

from tests.faults.plans import warm_up

_COUNTS = defaultdict(Counter)
_WORST = defaultdict(lambda: (0.0, ""))


class Tally:
    def __init__(self, test):
        self._name, self._trial = test.originalname, test.name

    def count(self, what, number=1):
        _COUNTS[self._name][what] += number

    def error(self, error_db):
        _WORST[self._name] = max(_WORST[self._name], (abs(error_db), self._trial))


@pytest.fixture
def tally(request):
    """The figures of docs/reliability.md, printed after the tests."""
    return Tally(request.node)


@pytest.fixture(scope="session")
def warm(tmp_path_factory, pytestconfig):
    warm_up(tmp_path_factory.mktemp("warm"), scans=pytestconfig.getoption("--long"))


def pytest_terminal_summary(terminalreporter, config):
    for name, counts in _COUNTS.items() if config.getoption("--long") else ():
        terminalreporter.section(name)
        for what, number in sorted(counts.items()):
            terminalreporter.line(f"{number:8,d} {what}")
        if name in _WORST:
            terminalreporter.line("{:8.2f} dB is the largest error, in {}".format(*_WORST[name]))
