from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import sounder_ctl as sc
from tests.procedures.lab import AIMED, labelled, path, perform, pointings_of, requests_of, scene

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    def write(text):
        file = tmp_path_factory.getbasetemp() / "grid.toml"
        file.write_text(text, encoding="utf-8")
        return file

    return write


def test_the_example_grid_runs_in_both_polarizations():
    summary = perform(EXAMPLES / "own_procedure.toml", site=AIMED)
    assert summary.pointings == 2 * (5 * 3 + 24)
    raster = {(r.pointing.rx.az_deg, r.pointing.rx.el_deg) for r in labelled(summary, "raster")}
    assert raster == {(az, el) for az in range(202, 219, 4) for el in (-1, 3, 7)}
    assert {r.shape.averages for r in labelled(summary, "TX turn")} == {10}
    assert summary.run.accepted(sc.Role.REFERENCE)


def test_the_example_generator_follows_what_it_hears():
    world = scene(path(110), path(115, rx=(300, 3), delay_ns=200))
    summary = perform(EXAMPLES / "own_procedure.py", world, AIMED, looks=2)
    assert summary.run.facts["directions"] == [[210, 3], [300, 3]]
    assert summary.pointings == 24 + 4


def test_a_grid_of_true_angles_needs_no_search(grid):
    file = grid(
        '[sweep]\nTX-az-deg = "10 deg"\ntx_el_deg = 0\nrx_el_deg = -1\n'
        "rx_az_deg = { start = 20, stop = -20, step = 20 }"
    )
    ((_, batch),) = requests_of(file).batches
    assert list(batch.pointings) == [sc.Pointing(sc.Aim(10), sc.Aim(az, -1)) for az in (20, 0, 340)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "the file is empty"),
        ("# Nothing yet.", "sweep: is missing"),
        ("[[sweep]]\nrx_azimuth_deg = 1", "Did you mean 'rx_az_deg'"),
        ("[[sweep]]\nrx_el_deg = 91", "sweep.1.rx_el_deg"),
        ("[[sweep]]\nrx_az_deg = []", "at least 1"),
        ("[[sweep]]\nrx_az_deg = nan", "finite"),
        ("[[sweep]]\nrx_az_deg = {start = 0, stop = 9, step = 0}", "step"),
        ("[[sweep]]\nrx_az_deg = {start = 0, stop = 360, step = 0.01}", "limit of 3601"),
        (
            "[[sweep]]\nrx_az_deg = {start = 0, stop = 360, step = 0.1}\n"
            "tx_az_deg = {start = 0, stop = 360, step = 0.1}",
            "limit of 500000",
        ),
    ],
)
def test_a_faulty_grid_is_refused_by_file_and_key(grid, text, complaint):
    with pytest.raises(sc.InputError, match=rf"grid\.toml: .*{complaint}"):
        requests_of(grid(text))


_SCALARS = st.floats() | st.integers(-400, 400) | st.booleans() | st.text(max_size=4)
_SPANS = st.dictionaries(st.sampled_from(["start", "stop", "step"]), _SCALARS)
_KEYS = st.sampled_from(["tx_az_deg", "tx_el_deg", "rx_az_deg", "rx_el_deg", "relative", "label"])


@given(st.dictionaries(_KEYS, _SCALARS | _SPANS | st.lists(_SCALARS, max_size=3), max_size=2))
def test_any_grid_gives_pointings_or_an_input_error(grid, block):
    try:
        pointings = pointings_of(grid(tomli_w.dumps({"sweep": [block]})))
    except sc.InputError as error:
        assert "grid.toml" in str(error)
    else:
        assert len(set(pointings)) == len(pointings) > 0
