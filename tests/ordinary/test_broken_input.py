"""Bad input exits 2 with its cause. An exception that escaped would fail these tests."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from sounder_ctl.base import files
from sounder_ctl.cli.app import COMMANDS
from tests.engine.simulated import AIM

RUN = f"run umi --rig sim {' '.join(AIM)}"
READERS = """
agent --rig {}
analyze {}
calibrate --rig {} --out new
calibrate --rig sim --morning {} --out new
campaign status {}
campaign run {} --rig sim
check --rig {}
correlate {}
export {} --format csv --out new
fit {} --frequency 142e9
gui {} --screenshot new.png
import {} --out new
inspect {}
note {} text
point --rig {} --rx 0,0
procedures {}
report {} --out new.html
resume {}
retake {} --flagged
run {} --rig sim --out new
run umi --rig sim --scene {} --out new
run umi --rig sim --calibration {} --out new
scene draw {}
sim --scene {} --write-rig new.toml
study gas --frequency 142e9 --settings {}
verify {}
warm-up --rig {}
""".strip().splitlines()
WRITERS = """
calibrate --rig sim --out {}
campaign run sites.csv --rig sim --out {}
check --rig sim --disk {}
demo --out {}
init {}
report . --out {}
run umi --rig sim --out {}
run umi --rig sim --dry-run --route {}.png
run umi --rig sim --out new --transcripts {}
scene draw indoor --out {}.csv
sim --write-rig {}
study gas --frequency 142e9 --out {}.csv
""".strip().splitlines()
SIMULATED = "".join(f'[{name}]\ndriver = "sim"\n' for name in ("rx.digitizer", "operator"))
RIGS = {
    "[radio]\ncode = [21, 19]": "from 5 to 20",
    "[radio]\ncode = [18, 11]": "limit of 8388608 samples",
    "[radio]\naverages = 1001": "1000",
    "[radio]\naverages = true": "must be a number",
    "[radio]\nfrequency_hz = nan": "frequency_hz",
    "[radio]\nnoise_floor_dbm = 1e300": "limit of ±1000",
    "[radio]\nfull_scale_v = 1e-300": "full_scale_v",
    '[rx.gimbal]\ndriver = "sim"\nspeed_deg_per_s = 1e-300': "speed_deg_per_s",
    '[rx.gimbal]\ndriver = "sim"\npan_limits_deg = [-1e12, 1e12]': "pan_limits_deg",
    '[radio]\nresponse = "C:\\Users\\lab\\r.toml"': "single quotes",
    f"[{'.'.join('a' * 2000)}]": "nested past the limit",
}
OPTIONS = {
    f"{RUN} --dry-run --distance nan": "not a number",
    f"{RUN} --dry-run --distance -5": "distance_m",
    f"{RUN} --dry-run --set step_deg=1e-9": "step_deg",
    f"{RUN} --dry-run --set step_deg=7,5": "step_deg",
    f"{RUN} --dry-run --note caf\udce9": "not text",
    "run umi-exhaustive --rig sim --dry-run --set step_deg=0.1": "limit of 500000",
    "point --rig sim --rx 1e300,0": "limit of ±3600",
    "scene draw indoor --count 99999999999": "limit of 5,000,000",
}


@pytest.fixture(autouse=True)
def _broken_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty.toml").touch()
    Path("binary.toml").write_bytes(random.Random(1).randbytes(3000))
    Path("folder.toml").mkdir()
    Path("sites.csv").write_text("site\nA\n")


def test_every_command_is_tried():
    assert {line.split()[0] for line in READERS + WRITERS} == set(COMMANDS.names())


@pytest.mark.parametrize("line", READERS)
def test_a_missing_empty_or_binary_file_or_a_folder(sounder, line):
    for name in ("missing.toml", "empty.toml", "binary.toml", "folder.toml", "x" * 300):
        result = sounder(*line.format(name).split())
        assert result.code == 2 and name in result.err, result.err
        assert not list(Path().glob("new*"))


@pytest.mark.parametrize("line", WRITERS)
def test_an_output_with_nowhere_to_go(sounder, monkeypatch, line):
    under_a_file = sounder(*line.format("empty.toml/out").split())
    assert under_a_file.code == 2 and "is a file, not a folder" in under_a_file.err
    # Permissions do not stop root, whom CI may run as.
    monkeypatch.setattr(files.os, "access", lambda path, _: Path(path).name != "folder.toml")
    forbidden = sounder(*line.format("folder.toml/out").split())
    assert forbidden.code == 2 and "no permission" in forbidden.err


def test_a_run_does_not_replace_the_working_folder(sounder, monkeypatch):
    monkeypatch.chdir("folder.toml")
    result = sounder(*RUN.split(), "--out", ".")
    assert result.code == 2 and "working folder" in result.err


@pytest.mark.parametrize(("text", "cause"), RIGS.items(), ids=range(len(RIGS)))
def test_an_impossible_rig(sounder, text, cause):
    Path("rig.toml").write_text(SIMULATED + text)
    result = sounder("run", "umi", "--rig", "rig.toml", "--dry-run")
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize(("line", "cause"), OPTIONS.items(), ids=range(len(OPTIONS)))
def test_an_impossible_option(sounder, line, cause):
    result = sounder(*line.split())
    assert result.code == 2 and cause in result.err


def test_an_error_cannot_drive_the_terminal(sounder):
    assert "\x1b" not in sounder("analyze", "\x1b[2Jsite").err


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_work_is_done_and_limits_are_refused_under_a_4_gb_cap():
    Path("rows.csv").write_text("distance_m,path_loss_db\n" + "10,90\n" * 1_000_001)
    Path("rays.toml").write_text("[[path]]\ndelay_ns = 1\nloss_db = 90\n" * 20_001)
    span = "{start = 0, stop = 359, step = 0.1}"
    Path("grid.toml").write_text(f"[[sweep]]\ntx_az_deg = {span}\nrx_az_deg = {span}")
    Path("long.toml").write_text(f"{SIMULATED}[radio]\ncode = [20, 17]")
    Path("block.toml").write_text(f"{SIMULATED}[radio]\naverages = 1000")
    Path("noise.ci16").write_bytes(random.Random(1).randbytes(40 << 20))
    tilts = ",".join(map(str, range(-40, 40)))
    many = f"--set step_deg=0.1 --set tx_tilts_deg={tilts} --set rx_tilts_deg={tilts}"
    usual = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", sys.executable, "-m"]
    for code, line in (
        (0, f"{RUN} --distance 43.3 --los --out site"),
        (0, "analyze site"),
        (0, "report site --out report.html"),
        (0, "export site --format netcdf --out site.nc"),
        (0, "correlate noise.ci16 --mode wideband --sample-rate 1e9"),
        (2, "correlate noise.ci16 --code 31,28 --sample-rate 1e9"),
        (2, "fit rows.csv --frequency 142e9"),
        (2, "scene draw rays.toml"),
        (2, "run grid.toml --rig sim --dry-run"),
        (2, "run umi --rig long.toml --dry-run"),
        (2, "run umi --rig block.toml --dry-run"),
        (2, f"run umi-exhaustive --rig sim --dry-run {many}"),
    ):
        command = [*capped, "sounder_ctl", *line.split()]
        done = subprocess.run(command, capture_output=True, text=True, env=usual)
        assert done.returncode == code and "Traceback" not in done.stderr, (line, done.stderr)
