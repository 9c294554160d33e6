"""What Windows would trip over, checked on any system. This is no substitute for running there."""

import ast
from pathlib import Path

import pytest

from sounder_ctl.base import files
from tests.ordinary.check_install import PACKAGES, ROOT

POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
POSIX_NAMES = {"fork", "getuid", "killpg", "pread", "SIGALRM", "SIGHUP", "SIGKILL", "SIGUSR1"}


@pytest.fixture(scope="module")
def modules():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    if not paths:
        pytest.skip("an installed copy is being tested")
    return {path: ast.parse(path.read_bytes()) for path in paths}


def lacks_an_encoding(call):
    name = getattr(call.func, "attr", None)
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name in ("read_text", "write_text"):
        return len(call.args) < (2 if name == "write_text" else 1)
    is_a_path = name in ("open", "fdopen") and "tarfile" not in ast.unparse(call.func)
    modes = [each.value for each in call.args if isinstance(each, ast.Constant)]
    return is_a_path and any(mode in ("r", "w", "a", "x") for mode in modes)


def test_no_module_needs_posix_or_the_locales_encoding(modules):
    faults = []
    for path, module in modules.items():
        for statement in module.body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                names = getattr(statement, "module", None), *(a.name for a in statement.names)
                faults += [(path.name, name) for name in POSIX_MODULES.intersection(names)]
        for node in ast.walk(module):
            posix = isinstance(node, ast.Attribute) and node.attr in POSIX_NAMES
            if posix or (isinstance(node, ast.Call) and lacks_an_encoding(node)):
                faults.append((path.name, ast.unparse(node)))
    assert faults == []


def test_a_file_that_a_scanner_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    files.write_atomically(tmp_path / "wrap", "12")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"12"]
