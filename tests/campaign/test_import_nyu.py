from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange.nyu_files import read_log, read_profile
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.calibration_file import load_calibration
from sounder_ctl.storage.dataset import open_dataset
from sounder_ctl.storage.run import Run
from tests.campaign.made_runs import BEST, GAIN_DB, SHAPE, draft, profile, write_site

PERIOD = replace(SHAPE, samples=8188, step_ns=0.5)
CALIBRATION_LOG = """Start of sweep 06.01.2021
Calibration TR Separation Distance: 4.00
TX Cal RF True Power: -2.00
TX Antenna Gain: 27
RX Antenna Gain: 27
Cal. Peak Index 201
"""
PROCESSED_LOG = """TX ID=1
RX ID={rx}
Carrier Frequency (Hz)=142000000000
TX Antenna Gain=27
RX Antenna Gain=27
TX Power=-2
Environment=NLOS
TR Separation=43.34
AOD Azimuth=30
AOA Azimuth={az}
Raw PDP Filename={file}
"""


def save_profile(path, power, step=4000.0, form="{:.9g}\t{:.4f}\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    levels = enumerate((10 * np.log10(power)).tolist())
    path.write_text("".join(form.format(n * step, level) for n, level in levels))


def legacy_day(root, receivers=(5,)):
    """At 4 m, -2 dBm arrives as -35.53 dBm. The receiver compresses above -50 dBm."""
    band = root / "06.01.2021" / "142 GHz"
    for attenuation_db in range(0, 91, 10):
        folder = band / "Calibration Area" / "Calibration 1" / f"Attenuation {attenuation_db} dB"
        level_dbm = min(-35.53 - attenuation_db, -50)
        save_profile(folder / "IQsquared.txt", profile([(100, level_dbm)], shape=PERIOD))
        (folder / "pdpLogFile.txt").write_text(CALIBRATION_LOG)
    for rx in receivers:
        for az, dbm in ((210, -58), (218, -70)):
            file = f"IQsquared_{rx}_{az}.txt"
            save_profile(band / "RawDB" / file, profile([(144.5, dbm)], 10, PERIOD))
            (band / "ProcessedDB").mkdir(exist_ok=True)
            log = PROCESSED_LOG.format(rx=rx, az=az, file=file)
            (band / "ProcessedDB" / f"{rx}_{az}_processedlog.txt").write_text(log)
    return root


@pytest.mark.parametrize("name", ["TX1-RX5", "../x", "a;*RST\nAttenuation: 90", "CON", "Other"])
def test_export_then_import_keeps_every_pdp(sounder, tmp_path, name):
    visit = draft(BEST, profile([(100, -60)]), role=Role.REFERENCE)
    tone = draft(BEST, np.ones(1, np.float32), shape=replace(SHAPE, samples=1, averages=2048))
    before = Run.open(write_site(tmp_path / "run", name=name, more=[visit, tone]))
    assert sounder("export", before.folder, "--format", "nyu", "--out", tmp_path / "nyu").code == 0
    result = sounder("import", tmp_path / "nyu", "--out", tmp_path / "back", "--json")
    assert result.json["records"] == 17 and "inferred" in result.err
    after = Run.open(tmp_path / "back")
    assert after.records == before.records and after.setups == before.setups and after.simulated
    assert after.header == before.header.model_copy(update={"imported_from": "nyu"})
    for record in before.records.values():
        np.testing.assert_allclose(after.pdp(record).power, before.pdp(record).power, rtol=2e-5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["back", "nyu", "run"]


def test_an_export_is_understood_from_its_plain_labels_alone(sounder, tmp_path):
    before = open_dataset(write_site(tmp_path / "run", name="Roof", line_of_sight=True))
    sounder("export", tmp_path / "run", "--format", "nyu", "--out", tmp_path / "nyu")
    next(tmp_path.rglob("sounder-run.json")).unlink()
    assert sounder("import", tmp_path / "nyu", "--out", tmp_path / "back").code == 0
    after = open_dataset(tmp_path / "back")
    assert (after.attrs["site"], after.attrs["line_of_sight"], after.attrs["simulated"]) == (
        "Roof",
        1,
        1,
    )
    for name in ("power_dbm", "delay_ns", "rx_az_deg", "rx_el_deg", "distance_m", "path_loss_db"):
        np.testing.assert_allclose(after[name], before[name], atol=2e-3)


def test_a_legacy_day_is_calibrated_by_its_own_calibration_area(sounder, tmp_path):
    source, out = legacy_day(tmp_path / "in", receivers=(5, 9)), tmp_path / "out"
    refused = sounder("import", source, "--out", out)
    assert refused.code == 2 and "--set attenuation_db" in refused.err and not out.exists()
    done = sounder("import", source, "--out", out, "--set", "attenuation_db=10", "--json").json
    assert done["runs"] == [str(out / name) for name in ("calibration", "TX1-RX5", "TX1-RX9")]
    assert load_calibration(out / "calibration").system_gain_db == approx(GAIN_DB, abs=0.1)
    site = open_dataset(out / "TX1-RX9")
    assert site.path_loss_db.values == approx([52 + 58, 52 + 70], abs=0.15)
    assert site.peak_delay_ns.values == approx(144.5, abs=0.05)
    assert (site.rx_az_deg.values.tolist(), site.attrs["line_of_sight"]) == ([210, 218], 0)

    # Exported again, the calibration has its values where NYU's readers look for them.
    sounder("export", out / "calibration", "--format", "nyu", "--out", tmp_path / "nyu")
    step = tmp_path / "nyu/06.01.2021/142 GHz/Calibration Area/Calibration 1/Attenuation 30 dB"
    lines = (step / "pdpLogFile.txt").read_text().splitlines()
    places = [(1, 16, 25), (6, 37, 40), (11, 23, 27), (12, 18, 19), (17, 18, 19), (21, 17, 19)]
    values = [lines[line - 1][first - 1 : last] for line, first, last in places]
    assert values == ["06.01.2021", "4.00", "-2.00", "27", "27", "142"]
    assert f"Cal. Peak Index {np.loadtxt(step / 'IQsquared.txt')[:, 1].argmax() + 1}" in lines


def lone_site(root, profiles=1, **saving):
    for number in range(profiles):
        save_profile(
            root / "142 GHz" / f"IQsquared{number:03}.txt",
            profile([(100, -60)], shape=PERIOD),
            **saving,
        )
    (root / "pdpLogFile.txt").write_text(CALIBRATION_LOG + "Attenuation (dB): 0\nSystem Gain: 54\n")
    return root


@pytest.mark.parametrize(
    ("step", "form"),
    [
        (4000, "{:.0f},{:.3f}\r\n"),
        (4e-6, "  {:.7e}  {:.7e}\n"),
        (0.5, "{:.1f};{:.3f}\n"),
        (4, "{}\t{}\t0\n"),
    ],
)
def test_any_delimiter_and_unit_of_time_gives_the_same_delay(sounder, tmp_path, step, form):
    result = sounder(
        "import", lone_site(tmp_path / "in", step=step, form=form), "--out", tmp_path / "out"
    )
    assert ("Time is taken" in result.err) == (step != 4000) and "no calibration" in result.err
    data = open_dataset(tmp_path / "out")
    assert [data.peak_delay_ns.item(), data.peak_power_db.item()] == approx([100, -20], abs=0.05)


def test_profiles_without_angles_are_kept_out_of_analysis(sounder, tmp_path):
    result = sounder("import", lone_site(tmp_path / "in", profiles=2), "--out", tmp_path / "out")
    assert "no angles" in result.err
    assert [r.role for r in Run.open(tmp_path / "out").records.values()] == [Role.SEARCH] * 2


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("IQsquared000.txt", lambda text: "", "empty"),
        ("IQsquared000.txt", lambda text: text[: text.index("\n", 99)], "cut short"),
        (
            "IQsquared000.txt",
            lambda text: text[:9000] + text[text.index("\n", 20000) :],
            "line|steps",
        ),
        ("IQsquared000.txt", lambda text: text + "32752000\t1e9\n", "row 8189 is no level"),
        ("pdpLogFile.txt", lambda text: text.replace("27", "high"), "'high' is not a number"),
        ("pdpLogFile.txt", lambda text: text + "TX Antenna Gain: 20\n", "two values"),
        ("pdpLogFile.txt", lambda text: text * 10_000, "limit of 1 MB"),
    ],
)
def test_a_broken_file_is_named_with_its_cause(sounder, tmp_path, file, change, cause):
    path = next(lone_site(tmp_path / "in").rglob(file))
    path.write_text(change(path.read_text()))
    result = sounder("import", tmp_path / "in", "--out", tmp_path / "out")
    assert result.code == 2 and file in result.err
    assert any(words in result.err for words in cause.split("|"))


@given(st.integers(0, 160), st.integers(0, 9), st.text("0123456789.,-e:=(] \t\ninfa", max_size=6))
@pytest.mark.filterwarnings("error")
def test_mangled_logs_and_profiles_are_read_or_refused(tmp_path_factory, at, cut, text):
    path = tmp_path_factory.getbasetemp() / "mangled.txt"
    rows = "".join(f"{400 * n}\t-60.25\n" for n in range(14))
    for read, clean in ((read_log, CALIBRATION_LOG), (read_profile, rows)):
        path.write_text(clean[:at] + text + clean[at + cut :])
        try:
            found = read(path)
        except InputError as error:
            assert path.name in str(error)
        else:
            assert isinstance(found, dict) or (found[0] > 0 and np.isfinite(found[1]).all())
