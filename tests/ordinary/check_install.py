"""Installs the last commit into a new environment, outside the checkout, and uses it there.

    python tests/ordinary/check_install.py --python python3.11 --oldest
    python tests/ordinary/check_install.py --python python3.14 --git --read-only tests/tables

It needs uv and git. Further arguments go to pytest, which then tests the installed copy.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("sounder_ctl", "drivers/sounder_drivers", "sim_backends/sounder_sim", "gui/sounder_gui")
TEST_TOOLS = ("hypothesis", "pytest", "pytest-qt", "pytest-timeout")


def call(*command, **options):
    print("$", *command, flush=True)
    return subprocess.run([str(part) for part in command], check=True, text=True, **options).stdout


def install(work, clone, python, options):
    pip = ("uv", "pip", "install", "--quiet", "--python", python)
    if options.oldest:
        oldest = ("--resolution", "lowest-direct", "--extra", "cluster")
        call(*pip, *oldest, "--requirement", clone / "pyproject.toml")
    if options.git:
        call(*pip, f"sounder-ctl[cluster] @ git+{clone.as_uri()}")
    else:
        call("uv", "build", "--quiet", "--out-dir", work / "dist", clone)
        call(*pip, f"sounder-ctl[cluster] @ {next((work / 'dist').glob('*.whl')).as_uri()}")
    call(*pip, *TEST_TOOLS)
    call("uv", "pip", "freeze", "--python", python)
    where = "import sysconfig; print(sysconfig.get_path('purelib'))"
    return Path(call(python, "-c", where, stdout=subprocess.PIPE).strip())


def require_every_file(clone, site):
    for package in (clone / name for name in PACKAGES):
        for file in package.rglob("*"):
            if not (site / file.relative_to(package.parent)).exists():
                sys.exit(f"{file.relative_to(clone)} was not installed.")


def block_caches(work, site):
    """A file where each cache folder would go, which stops root too. Returns the variables."""
    for package in (site / Path(name).name for name in PACKAGES):
        for folder in {module.parent for module in package.rglob("*.py")}:
            shutil.rmtree(folder / "__pycache__", ignore_errors=True)
            (folder / "__pycache__").touch()
    (work / "no cache").touch()
    return {"XDG_CACHE_HOME": str(work / "no cache"), "MPLCONFIGDIR": str(work / "matplotlib")}


def use(sounder, folder, environment):
    folder.mkdir()
    for arguments in (
        ("demo", "--out", "demo"),
        ("report", "demo", "--out", "report.html", "--assets", "assets"),
        ("gui", "demo/site", "--screenshot", "console.png"),
        ("init",),
        ("scene", "trace", "office"),
    ):
        call(sounder, *arguments, cwd=folder, env=environment)
    for made in ("demo/pdp.png", "report.html", "console.png"):
        if (folder / made).stat().st_size < 10_000:
            sys.exit(f"{made} is nearly empty.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--oldest", action="store_true", help="the lowest direct dependencies")
    parser.add_argument("--git", action="store_true", help="from the git URL, and not a wheel")
    parser.add_argument("--read-only", action="store_true", help="with nowhere to cache code")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work here, and leave it")
    options, tests = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = (options.keep or Path(scratch)).resolve()
        clone, programs = work / "clone", work / "env" / ("Scripts" if os.name == "nt" else "bin")
        call("git", "clone", "--quiet", ROOT, clone)
        call("uv", "venv", "--quiet", "--python", options.python, work / "env")
        python = shutil.which("python", path=programs)
        site = install(work, clone, python, options)
        require_every_file(clone, site)
        for name in PACKAGES:
            shutil.rmtree(clone / name)
        environment = dict(os.environ) | {"SOUNDER_STATE_DIR": str(work / "state")}
        if options.read_only:
            environment |= block_caches(work, site)
        use(shutil.which("sounder", path=programs), work / "Essais d'été", environment)
        if tests:
            call(python, "-m", "pytest", *tests, cwd=clone, env=environment)
    print("The installation works.")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"That command failed, with exit code {error.returncode}.")
