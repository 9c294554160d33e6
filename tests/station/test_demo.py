from pytest import approx

import sounder_ctl as sc
from sounder_sim.serving import serve
from tests.engine.simulated import BEST, SITE, calibration, one_path


def test_the_demo_recovers_the_simulators_site_through_the_real_drivers(sounder, tmp_path):
    result = sounder("demo", "--out", tmp_path / "demo", "--json").json
    assert result["pointings"] == 135
    assert result["omni_path_loss_db"] == approx(result["true_path_loss_db"], abs=0.5)
    assert [path["aoa_az_deg"] for path in result["paths"]] == approx([210, 165, 291, 62], abs=0.75)
    assert len(list((tmp_path / "demo").glob("*.png"))) == 5
    assert sc.Run.open(tmp_path / "demo" / "site").header.rig.rx.digitizer.driver == "infiniium"


def test_a_calibration_made_in_process_serves_on_the_wire():
    job = sc.Job("umi", SITE, {"step_deg": 180, "rx_tilts_deg": [0]}, calibration())
    with serve(scene=one_path(117), speed=50) as served, sc.Station(served.rig) as station:
        run = sc.run(station, job, None).run
    (record,) = [each for each in run.accepted() if each.pointing == BEST]
    assert run.reading(record).power_dbm == approx(54 - 117, abs=0.15)
