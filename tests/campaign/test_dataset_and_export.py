import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import StorageError
from sounder_ctl.exchange.formats import _text, mat
from sounder_ctl.schema.pdp import Channel, IqCapture
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.dataset import open_dataset
from tests.campaign.made_runs import BEST, SHAPE, draft, flip_a_sample, profile, write_site

NAME = "=1+1 <é>"
BEST_ROW, PEAK, PEAK_DBM = 2, 400, -46.0


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    codes = Channel(np.arange(8, dtype=np.int16))
    visit = draft(
        BEST, profile([(100, -60)]), role=Role.REFERENCE, iq=IqCapture(codes, codes, 2.5e6),
        arrays={"responses": np.full((3, 5), 1 + 2j, np.complex64)},
    )  # fmt: skip
    return write_site(tmp_path_factory.mktemp("runs") / "mon été", name=NAME, more=[visit])


@pytest.fixture
def export(sounder, run, tmp_path):
    def export_as(format, name, *options):
        result = sounder("export", run, "--format", format, "--out", tmp_path / name, *options)
        assert result.code == 0, result.err
        return tmp_path / name

    return export_as


def test_a_dataset_has_named_coordinates_and_calibrated_units(run):
    data = open_dataset(run)
    assert data.power_dbm.dims == ("record", "delay_ns") and data.sizes["record"] == 15
    assert (data.power_dbm.units, data.delay_ns.units, data.rx_az_deg.units) == (
        "dBm",
        "ns",
        "degree",
    )
    best = data.isel(record=BEST_ROW)
    assert (best.rx_az_deg, best.attenuation_db) == (210, 10)
    assert best.power_dbm.sel(delay_ns=[100, 140]).values == approx([-46, -56], abs=0.01)
    assert float(best.path_loss_db) == approx(100 - 0.41, abs=0.05)
    whole = data.power_dbm.values
    assert np.array_equal(open_dataset(run).power_dbm[[4, 1], ::-7], whole[[4, 1], ::-7])
    assert np.array_equal(open_dataset(run).chunk(record=4).power_dbm.max("record"), whole.max(0))


def test_samples_are_read_only_when_used_and_verified_then(tmp_path):
    flip_a_sample(write_site(tmp_path / "run"))
    power = open_dataset(tmp_path / "run").power_dbm
    assert np.isfinite(power[3:]).all()
    with pytest.raises(StorageError, match=r"record 3 .*checksum"):
        power[BEST_ROW].load()


def test_uncalibrated_levels_are_never_called_dbm(tmp_path):
    data = open_dataset(write_site(tmp_path / "run", header={"calibration": None}))
    assert "power_db" in data and not [n for n in data if n.endswith("dbm") or n == "path_loss_db"]


def test_a_profile_on_another_axis_keeps_its_delays(tmp_path):
    coarse = replace(SHAPE, samples=400, step_ns=0.5)
    odd = draft(BEST, profile([(120, -60)], shape=coarse), shape=coarse)
    last = open_dataset(write_site(tmp_path / "run", more=[odd])).power_dbm[-1]
    assert (last.idxmax(), last.max()) == (120, approx(-60, abs=0.01)) and last[-1].isnull()


def test_netcdf_opens_in_xarray_and_as_hdf5(export, run):
    path = export("netcdf", "run.nc")
    with xr.open_dataset(path) as data:
        xr.testing.assert_identical(data, open_dataset(run))
    with h5py.File(path) as file:
        assert file["power_dbm"][BEST_ROW, PEAK] == approx(PEAK_DBM, abs=0.01)
    with xr.open_dataset(export("netcdf", "all.nc", "--all")) as data:
        assert data.responses_imag[-1].values == approx(2) and data.responses_real[0].isnull().all()


def test_mat_opens_in_scipy_and_a_large_run_comes_in_parts(export, monkeypatch):
    whole = scipy.io.loadmat(export("mat", "run.mat"), simplify_cells=True)
    assert whole["power_dbm"][BEST_ROW, PEAK] == approx(PEAK_DBM, abs=0.01)
    assert (whole["delay_ns"][PEAK], whole["rx_az_deg"][BEST_ROW]) == (100, 210)
    assert (whole["info"]["site"], whole["polarization"][0]) == (NAME, "V-V")
    monkeypatch.setattr(mat, "MAX_VARIABLE_BYTES", 8 * 4 * SHAPE.samples)
    parts = scipy.io.loadmat(export("mat", "parts.mat"))
    assert np.array_equal(
        np.vstack([parts["power_dbm_001"], parts["power_dbm_002"]]), whole["power_dbm"]
    )


def test_csv_holds_every_profile_and_no_formula(export):
    folder = export("csv", "tables")
    with (folder / "pointings.csv").open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[BEST_ROW]
    assert (row["site"], row["simulated"], row["rx_az_deg"]) == (f"'{NAME}", "1", "210.0")
    levels = np.loadtxt(folder / "pdp" / f"{int(row['record']):06}.csv", delimiter=",", skiprows=1)
    assert levels[PEAK] == approx([100, PEAK_DBM], abs=0.01)
    assert len(list((folder / "pdp").iterdir())) == 15
    assert json.loads((folder / "info.json").read_text())["header"]["site"]["name"] == NAME
    assert export("csv", "one.csv").read_bytes() == (folder / "pointings.csv").read_bytes()


def test_sigmf_passes_sigmf_validate_and_reads_back(export):
    folder, archive = export("sigmf", "recordings", "--all"), export("sigmf", "run.sigmf")
    files = [*folder.rglob("*.sigmf-meta"), archive]
    assert len(files) == 3
    subprocess.run([Path(sys.executable).with_name("sigmf_validate"), *files], check=True)
    for path in (folder / "pdp.sigmf-meta", archive):
        recording = sigmf.sigmffile.fromfile(str(path))
        note = recording.get_annotations()[BEST_ROW]
        power_mw = recording.read_samples(note["core:sample_start"], note["core:sample_count"])
        assert note["sounder:rx_az_deg"] == 210
        assert 10 * np.log10(power_mw[PEAK]) == approx(PEAK_DBM, abs=0.01)


@pytest.mark.parametrize("format", ["netcdf", "mat", "csv", "sigmf", "nyu"])
def test_an_outage_exports_and_a_damaged_run_leaves_nothing(sounder, tmp_path, format):
    folder = write_site(tmp_path / "run", loss_db=200)
    assert (
        sounder("export", folder, "--format", format, "--out", tmp_path / "a", "--json").json[
            "records"
        ]
        == 15
    )
    assert sounder("export", folder, "--format", format, "--out", tmp_path / "a").code == 2
    flip_a_sample(folder)
    result = sounder("export", folder, "--format", format, "--out", tmp_path / "b")
    assert result.code == 1 and "checksum" in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "run"]


def test_a_mistyped_format_gets_a_suggestion(sounder, run, tmp_path):
    result = sounder("export", run, "--format", "netcfd", "--out", tmp_path / "a")
    assert result.code == 2 and "'netcdf'" in result.err


@given(st.lists(st.floats(-1e11, 1e11) | st.just(np.nan), min_size=1), st.integers(1, 4))
def test_numbers_written_quickly_read_back(values, decimals):
    column = _text.digits(np.array(values), decimals)
    read = [float(line.split(b",")[1]) for line in _text.lines(column, ",", column).splitlines()]
    assert read == approx(values, abs=0.7 * 10**-decimals, nan_ok=True)
