"""Everything that is promised to programs, one line for each name, flag and JSON key.

`python tests/promises/surface.py` adds what is new to `surface.txt`. No line is ever taken out.
"""

import dataclasses
import enum
import inspect
import os
import tempfile
from importlib import import_module
from pathlib import Path

import typer

from sounder_ctl import command
from sounder_ctl.cli.app import COMMANDS, build_app

SNAPSHOT = Path(__file__).resolve().with_name("surface.txt")
MEMBERS = {
    "Station": "point look rest stop release listen close",
    "Run": "open accepted flags reading pdp array offset_db refresh finished facts",
    "Reading": "paths power_dbm noise_floor_dbm",
    "Pointing": "of aimed turned tilted",
    "Context": "at_site",
    "Line": "open close ask match number fail read",
}
SWEEP = "--rig sim --tx 30,-3 --rx 210,3 --set step_deg=45 --set averages=4"
CALLS = [
    "calibrate --rig sim --out cal",
    f"run umi {SWEEP} --calibration cal --distance 43 --los --keep-iq --out site",
    f"run umi {SWEEP} --dry-run",
    "resume site",
    "retake site --rx 210,3",
    "note site text",
    "verify site",
    "analyze site",
    "report site --workers 1 --out report.html",
    "export site --format nyu --out nyu",
    "import nyu --out imported",
    "inspect site/iq/000001.sigmf-meta",
    "correlate site/iq/000001.sigmf-meta",
    "fit losses.csv --frequency 142e9",
    "check --rig sim",
    "point --rig sim --rx 10,0",
    "procedures",
    "campaign status sites.csv",
    "campaign run sites.csv --rig sim --dry-run",
    "scene draw umi-mimo --count 30 --set line_of_sight=false --out paths.csv",
    "scene fit paths.csv --model umi-mimo",
    "scene trace office --set max_reflections=1 --out traced.toml",
    "scene coverage office --set max_reflections=1 --receivers 20",
    "scene compare office traced.toml --set max_reflections=1",
    "study link-budget",
    "study gas",
    "study rain",
    "study mimo --set sites=40",
    "study coverage --set drops=3",
    "study phase-noise --set slots=2 --set snr_sweep_db=21 --set frequency_sweep_hz=140e9",
    "study satellite",
    "study haps --set drops=2 --set seven_cell_users=40",
    "study consumption",
]
# Their keys are data, such as the names of flags, and come and go with it.
OPEN_TABLES = ("flags", "seconds_by_cause", "facts")


def python_lines():
    for package in map(import_module, ("sounder_ctl", "sounder_drivers", "sounder_sim")):
        for name in package.__all__:
            thing, title = getattr(package, name), f"python {package.__name__}.{name}"
            yield title
            yield from _parameters(title, thing)
            members = MEMBERS.get(name, "").split()
            if inspect.isclass(thing):
                members += getattr(thing, "__abstractmethods__", ())
            if isinstance(thing, enum.EnumMeta):
                members += list(thing.__members__)
            for member in members:
                yield f"{title}.{member}"
                yield from _parameters(f"{title}.{member}", getattr(thing, member))


def _parameters(title, thing):
    if hasattr(thing, "model_fields"):
        yield from (f"{title}({name}=)" for name in thing.model_fields)
        return
    own_constructor = inspect.isclass(thing) and "__init__" in vars(thing)
    if not (inspect.isroutine(thing) or own_constructor or dataclasses.is_dataclass(thing)):
        return
    parameters = inspect.signature(thing).parameters.values() if callable(thing) else ()
    for place, each in enumerate(parameters):
        where = "" if each.kind is each.KEYWORD_ONLY else f"{place}: "
        yield f"{title}({where}{each.name})"
        if each.default is not each.empty:
            yield f"{title}({each.name} is optional)"


def flag_lines(group=None, title="flag"):
    group = group or typer.main.get_command(build_app(COMMANDS.names()))
    for parameter in group.params:
        options = [each for each in parameter.opts + parameter.secondary_opts if each[0] == "-"]
        yield from (f"{title} {option}" for option in options)
    for name, inner in getattr(group, "commands", {}).items():
        yield f"{title} {name}"
        yield from flag_lines(inner, f"{title} {name}")


def setting_lines():
    for procedure in command("procedures")["procedures"]:
        yield from (
            f"setting {procedure} {key}" for key in command("procedures", procedure)["settings"]
        )


def json_lines():
    """Runs in the current folder."""
    Path("losses.csv").write_text("distance_m,path_loss_db\n10,96\n20,101\n40,108\n80,113\n")
    Path("sites.csv").write_text("name,distance_m,tx_az_deg,rx_az_deg\na,40,0,180\n")
    for words in map(str.split, CALLS):
        name = " ".join(words[: 2 if words[0] in ("campaign", "scene", "study") else 1])
        yield from _keys(f"json {name} ", command(*words))


def _keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from _keys(prefix, item)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix}{key}"
            if key not in OPEN_TABLES:
                yield from _keys(f"{prefix}{key}.", inner)


if __name__ == "__main__":
    known = SNAPSHOT.read_text(encoding="utf-8").splitlines() if SNAPSHOT.exists() else []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        lines = {*known, *python_lines(), *flag_lines(), *setting_lines(), *json_lines()}
        os.chdir(SNAPSHOT.parent)
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
