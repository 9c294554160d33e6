"""Sets up a fresh clone with nothing but Python 3.11+, and runs the demo or the tests.

    python bootstrap.py demo [options of `sounder demo`]
    python bootstrap.py test [options of pytest]

Each makes its own environment, in `.venv-demo` or `.venv-test`.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# Qt's libraries, a display, and other parties' programs that the tests check us against.
SYSTEM_PACKAGES = """
libgl1 libegl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0 libxcb-cursor0
libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0 xvfb xauth fonts-dejavu-core
libhamlib-utils gpsd gpsd-clients python3-gps lxi-tools
"""


def environment(name: str, requirement: str) -> Path:
    """The Python of an environment that matches the present pyproject.toml."""
    folder = ROOT / f".venv-{name}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed.txt"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if python.exists() and stamp.is_file() and stamp.read_text() == wanted:
        return python
    print(f"Installing into {folder.name}. The first time, this takes a minute or two.", flush=True)
    venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    uv = [python, "-m", "uv", "pip", "install", "--quiet", "--python", python]
    # uv is several times faster, but does not read pip's settings for a mirror or a proxy.
    if call(*pip, "uv") or call(*uv, "--editable", requirement, cwd=ROOT):
        subprocess.run([*pip, "--editable", requirement], cwd=ROOT, check=True)
    stamp.write_text(wanted)
    return python


def install_system_packages() -> None:
    if not shutil.which("dpkg-query"):
        print(f"Tests are skipped where they lack these, by Debian's names:{SYSTEM_PACKAGES}")
        return
    missing = [name for name in SYSTEM_PACKAGES.split() if not is_installed(name)]
    if not missing:
        return
    print(f"Some tests need these system packages: {' '.join(missing)}", flush=True)
    prefix = [] if os.geteuid() == 0 else ["sudo"]
    if prefix and not (shutil.which("sudo") and agreed("Install them with sudo apt-get?")):
        print("Going on without them; the tests that need them are skipped.")
        return
    apt = [*prefix, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    call(*apt, "update")
    if call(*apt, "install", "-y", "--no-install-recommends", *missing, stdout=subprocess.DEVNULL):
        print("They could not be installed; the tests that need them are skipped.")


def is_installed(package: str) -> bool:
    # Newer releases add "t64" to some libraries' names.
    query = ["dpkg-query", "--show", "--showformat=${Status}\n", package, f"{package}t64"]
    return "ok installed" in subprocess.run(query, capture_output=True, text=True).stdout


def agreed(question: str) -> bool:
    return sys.stdin.isatty() and input(f"{question} [y/N] ").strip().lower() in ("y", "yes")


def call(*command: object, **options: object) -> int:
    return subprocess.call([str(part) for part in command], **options)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or newer is needed.")
    job, options = arguments[:1], arguments[1:]
    if job == ["demo"]:
        return call(environment("demo", "."), "-m", "sounder_ctl", "demo", *options)
    if job == ["test"]:
        install_system_packages()
        python = environment("test", ".[test,lint]")
        # Each worker already has a core to itself.
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        # Containers often forbid bytecode, and then every child process compiles SciPy anew.
        variables = threads | dict(os.environ) | {"PYTHONDONTWRITEBYTECODE": ""}
        pytest = [python, "-m", "pytest", "-n", "auto", "--dist", "worksteal", *options]
        return call(*pytest, cwd=ROOT, env=variables)
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except subprocess.CalledProcessError:
        sys.exit("The installation failed, for the reason above.")
    except KeyboardInterrupt:
        sys.exit(1)
