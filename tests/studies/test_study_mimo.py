import numpy as np
import pytest
from pytest import approx

from sounder_ctl.studies.mimo import crossover_db
from tests.studies.running import row_of, study


@pytest.mark.parametrize("ratio", [2, 10, 1000])
def test_two_streams_overtake_one_where_algebra_says(ratio):
    expected_db = 10 * np.log10(2 * (ratio - 1))
    assert crossover_db(np.array([[1, 1 / ratio]])) == approx(expected_db, abs=1e-3)


def test_one_path_gets_the_gain_of_both_arrays_and_only_loses_by_more_streams():
    one_path = {"extra_clusters": 0, "shadowing_db": 0}
    result = study("mimo", sites=40, los=one_path, snr_sweep_db=-30)
    gain_db = 10 * np.log10(128 * 8) + 2 * 10.4
    row = row_of(result["streams_by_snr"], condition="los")
    for streams in (1, 2, 3, 4):
        expected = np.log2(1 + 10 ** ((gain_db - 30) / 10) / streams)
        assert row[f"k{streams}_bps_per_hz"] == approx(expected)
    assert np.isnan(result["los_crossover_snr_db"])
    snr_db = gain_db - 75.49 - 19.4 * np.log10(50) + 77
    link = row_of(result["example_link"], condition="los", streams=1)
    assert link["bps_per_hz"] == approx(np.log2(1 + 10 ** (snr_db / 10)), abs=0.01)
    assert link["best_percent"] == 100


def test_a_second_stream_pays_sooner_in_nlos():
    result = study("mimo", sites=400, snr_reference="beam", snr_sweep_db=0)
    assert result["nlos_crossover_snr_db_high"] < result["los_crossover_snr_db_low"]
    assert result["streams_by_snr"][0]["k1_bps_per_hz"] == approx(1)
