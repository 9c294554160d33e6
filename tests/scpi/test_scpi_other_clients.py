"""Other parties' clients against our simulators, so that driver and simulator cannot share one
wrong guess. All are given a loopback address and port, and none searches the network."""

import subprocess
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
from pytest import approx
from scipy.signal import max_len_seq

from sounder_ctl.instruments.kinds import CaptureSettings, SweepSettings
from sounder_sim.acquirers import Analyser, Scope
from sounder_sim.parts import Attenuator, CodeSource, Drive, Oscillator
from tests.scpi.rigs import DELAY_NS, take, wired

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PY = {"visalib": "@py", "device_clear": False, "timeout": 20}


@pytest.fixture
def module(missing):
    def load(name):
        try:
            return __import__(name, fromlist=["_"])
        except ImportError:
            return missing(f"the package {name}")

    return load


def _true_volts(bench):
    volts = bench.world.part("rx.digitizer", Scope).capture(1.0).i.volts()
    assert np.ptp(volts) > 1e-3
    return volts


def test_lxi_tools_sets_the_attenuator(program):
    with wired("keysight-11713") as bench:

        def lxi(message):
            command = [program("lxi"), "scpi", "-r", "-a", "127.0.0.1", "-p", str(bench.port)]
            return subprocess.check_output([*command, message], text=True, timeout=20).strip()

        assert lxi("*IDN?").split(",")[1] == "11713C"
        assert lxi("route:open:all;:ROUTe:CLOSe (@101,103,106);*OPC?") == "1"
        assert lxi("ATT:BANK1:X?;Y?") == "5;20"
        assert bench.world.part(bench.name, Attenuator).setting_db == 25


def test_python_vxi11_reads_a_block_the_status_and_clears(module):
    vxi11 = module("vxi11.vxi11")
    with wired("infiniium", "vxi11") as bench:
        bench.connected().configure(CaptureSettings(2.5e6, 5000, 1.0))
        client = vxi11.Instrument("127.0.0.1", "inst0")
        client.client = vxi11.CoreClient("127.0.0.1", bench.port)
        with closing(client):
            assert client.ask(":DIGitize;*OPC?") == "1"
            scale_v = float(client.ask(":WAV:PRE?").split(",")[7])
            block = client.ask_raw(b":WAV:DATA?")
            volts = np.frombuffer(block[2 + int(block[1:2]) : -1], "<i2") * scale_v
            assert volts == approx(_true_volts(bench), abs=2e-5)
            client.write("*IDN?")
            assert client.read_stb() == 0x10
            assert client.ask(":SYST:ERR?") == "-410"
            client.write(":TRIG:LEV AUX,2;:DIG")
            client.clear()
            assert client.ask(":RST?") == "SING"


def test_pyvisa_clears_and_polls_over_hislip():
    manager = pyvisa.ResourceManager("@py")
    with wired("rs-smb", "hislip") as bench, manager.open_resource(bench.address) as client:
        client.write("FREQ 11.25 GHz;NONSENSE")
        assert float(client.query("FREQ?")) == 11.25e9
        assert client.read_stb() == 0x04
        client.clear()
        assert client.query("SYST:ERR?").startswith("-113")


def _rs_instrument(module, bench):
    return closing(
        module("RsInstrument").RsInstrument(bench.address, True, False, "SelectVisa=socket")
    )


def test_rs_instrument_takes_a_capture(module):
    with wired("rs-rto") as bench, _rs_instrument(module, bench) as rto:
        rto.write_str("TIM:RANG 0.002;REF 0")
        rto.write_str("ACQ:POIN:AUTO RECL")
        rto.write_str("ACQ:POIN 5000")
        rto.write_str("CHAN1:RANG 1;TYPE HRES")
        rto.write_str_with_opc("SINGle")
        volts = rto.query_bin_or_ascii_float_list("FORM REAL,32;:CHAN1:DATA?")
        assert volts == approx(_true_volts(bench), abs=2e-5)
        assert rto.query_bin_or_ascii_float_list("FORM ASC;:CHAN1:DATA?") == approx(volts, abs=1e-7)
        with pytest.raises(module("RsInstrument").StatusException, match="-222"):
            rto.write_str("CHAN1:POS 99")


def test_rs_instrument_tunes_the_generator_and_sweeps_the_analyser(module):
    with wired("rs-smb") as bench, _rs_instrument(module, bench) as smb:
        smb.write_str("SOURce:FREQuency:CW 11.25 GHz;:SOURce:POWer:POWer -3;:OUTPut:STATe ON")
        assert bench.world.part(bench.name, Oscillator).drive == Drive(11.25e9, -3, True)
    with wired("rs-znb") as bench, _rs_instrument(module, bench) as zna:
        zna.write_str("SENSe1:FREQuency:STARt 141.9GHz;STOP 142.1GHz;:OUTPut1 ON")
        zna.write_str("CALCulate1:PARameter:SDEFine 'Trc2', 'S21';:INITiate1:CONTinuous OFF")
        zna.write_str_with_opc("INITiate1:IMMediate")
        parts = zna.query_bin_or_ascii_float_list("FORM ASC;:CALCulate1:DATA? SDATa")
        true = bench.world.part(bench.name, Analyser).sweeps().s21[0]
        assert np.array(parts).view(complex) == approx(true, rel=1e-5)


def test_pyarbtools_plays_a_code(module):
    arb = module("pyarbtools.instruments")
    chips = 1 - 2 * max_len_seq(7)[0]
    with wired("m8195a") as bench:
        awg = arb.M8195A("127.0.0.1", port=bench.port, reset=True)
        awg.configure(dacMode="single", memDiv=1, fs=64e9, refSrc="ext", refFreq=10e6, amp1=0.25)
        awg.play(awg.download_wfm(np.tile(np.repeat(chips, 64), 4)))
        awg.err_check()
        code = bench.world.part("rx.awg", CodeSource).code
        assert np.array_equal(np.frombuffer(code.chips, np.int8), chips)
        assert (code.chip_rate_hz, code.level_db) == approx((1e9, -6.02), abs=0.01)
        # It defines the segment's length before repeating the samples to fit the granularity.
        awg.download_wfm(chips)
        with pytest.raises(Exception, match="multiple of 256"):
            awg.err_check()
        awg.close()


def test_qcodes_reads_an_infiniium(module, monkeypatch):
    theirs = module("qcodes.instrument_drivers.Keysight.Infiniium")
    # QCoDeS 0.58 gives pyvisa a type alias as the container, which fails on any instrument.
    monkeypatch.setattr(theirs, "npt", SimpleNamespace(NDArray=np.ndarray), raising=False)
    driver = theirs.KeysightInfiniium
    with wired("infiniium") as bench, closing(driver("scope", bench.address, **PY)) as scope:
        scope.acquire_mode("HRESolution")
        scope.acquire_interpolate(0)
        scope.sample_rate(2.5e6)
        scope.acquire_points(5000)
        scope.timebase_position(0.001)
        scope.ch1.range(1.0)
        scope.digitize()
        assert scope.ch1.trace() == approx(_true_volts(bench), abs=2e-5)
        assert scope.ch1.time_axis()[1] == approx(4e-7, rel=1e-3)
        assert not bench.model.errors


def test_qcodes_reads_a_dpo70000(module):
    driver = module("qcodes.instrument_drivers.tektronix.DPO7200xx").TektronixDPO7000xx
    with wired("tek-dpo") as bench:
        ours = bench.connected()
        ours.configure(CaptureSettings(2.5e6, 5000, 1.0))
        take(ours)
        bench.tell(":CH1:POS 1;:VERB ON")
        with closing(driver("scope", bench.address, **PY)) as scope:
            assert scope.channel[0].waveform.trace() == approx(_true_volts(bench), abs=2e-5)
        assert not bench.model.errors


def test_qcodes_reads_an_rto(module):
    driver = module("qcodes.instrument_drivers.rohde_schwarz.RTO1000").RohdeSchwarzRTO1000
    # Its driver ends a block at the first LF, so it needs a protocol that marks the end.
    with wired("rs-rto", "hislip") as bench:
        ours = bench.connected()
        ours.configure(CaptureSettings(2.5e6, 5000, 1.0))
        with closing(driver("scope", bench.address, terminator="\n", **PY)) as scope:
            scope.run_single()
            scope.ask("*OPC?")
            scope.ch1.trace.prepare_trace()
            assert scope.ch1.trace() == approx(_true_volts(bench), abs=2e-5)
        assert not bench.model.errors


def test_qcodes_sweeps_a_pna(module):
    driver = module("qcodes.instrument_drivers.Keysight.Keysight_N5245A").KeysightN5245A
    with wired("keysight-pna") as bench:
        ours = bench.connected()
        ours.configure(SweepSettings(141.9e9, 142.1e9, 201, 10e3, 0.0))
        with closing(driver("pna", bench.address, **PY)) as pna:
            pna.output(True)
            assert (pna.start(), pna.points(), pna.trace()) == (141.9e9, 201, "S21")
            pna.run_sweep()
            parts = pna.visa_handle.query_binary_values("CALC:DATA? SDATA", is_big_endian=True)
        turn = np.diff(np.unwrap(np.angle(np.array(parts).view(complex)))).mean()
        assert -turn / (2 * np.pi * 1e6) * 1e9 == approx(DELAY_NS, abs=0.5)
        assert not bench.model.errors


@pytest.mark.parametrize(
    ("name", "driver", "switch"),
    [
        ("agilent.Agilent_E8257D", "AgilentE8257D", "output_enabled"),
        ("Keysight.N51x1", "KeysightN51x1", "rf_output"),
    ],
)
def test_qcodes_tunes_a_signal_generator(module, name, driver, switch):
    driver = getattr(module(f"qcodes.instrument_drivers.{name}"), driver)
    with wired("keysight-psg") as bench, closing(driver("lo", bench.address, **PY)) as generator:
        generator.frequency(11.25e9)
        generator.power(-2)
        getattr(generator, switch)("on")
        assert generator.frequency() == 11.25e9
        assert bench.world.part(bench.name, Oscillator).drive == Drive(11.25e9, -2, True)
        assert not bench.model.errors
