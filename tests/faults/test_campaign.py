"""Seeded trials. A few run by default, and 200 of each kind with --long."""

import os
import shutil
from random import Random

import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.storage.notes import add_note
from sounder_ctl.storage.verification import verify
from tests.faults import mishaps
from tests.faults.oracle import QUICK, Truth, assert_each_once, assert_kept, assert_levels
from tests.faults.plans import CASES
from tests.faults.sittings import die_at_call, limit_files, needs_fork, sit

pytestmark = [needs_fork, pytest.mark.usefixtures("warm")]

FIRST_SEED = int(os.environ.get("SOUNDER_FAULT_SEED", "0"))
SEEDS = [
    pytest.param(FIRST_SEED + n, marks=[pytest.mark.long] if n >= 4 else []) for n in range(200)
]
_MOST_SITTINGS = 8
_CALLS_PER_RECORD = 12
_LINKED = ("tx.awg", "rx.awg", "rx.digitizer", "rx.attenuator", "tx.gimbal", "rx.gimbal")
_CLOCKS = {end: {"clock": {"driver": "sim"}} for end in ("tx", "rx")}
_DOUBTS = ("stand with a flag", "the gain rose")


def case_for(seed):
    name = {11: "umi-fast", 7: "umi", 17: "umi"}.get(seed % 20, ("sector", "one-turn")[seed % 2])
    return name, CASES[name]


@pytest.fixture
def folder(tmp_path):
    yield tmp_path / "run"
    if not os.environ.get("SOUNDER_FAULT_SEED"):
        shutil.rmtree(tmp_path)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_kills(seed, folder, tally):
    """Killed at a random time or inside a random system call, and sometimes again on resuming."""
    random, (name, case) = Random(f"kill {seed}"), case_for(seed)
    truth, witnessed, kills = Truth.drawn(random), [], 0
    wanted = random.choice([1, 1, 2, 3])
    for number in range(100):
        left = max(case.records - len(witnessed), 5)
        call = random.randint(1, _CALLS_PER_RECORD * min(left, 200))
        timing = {"after_records": random.randrange(left), "then_s": random.uniform(0, 0.02)}
        in_a_call = random.random() < 0.5

        def work(listener, call=call if in_a_call and kills < wanted else None, number=number):
            if call:
                die_at_call(call)
            case.sitting(folder, truth.scene(seed=seed + number), listener)

        sitting = sit(work, **({} if in_a_call or kills == wanted else timing))
        assert not sitting.error
        kills += sitting.killed
        witnessed += sitting.witnessed
        if folder.exists():
            found = verify(folder)
            assert found.whole, found.damage
            assert_kept(found.run, witnessed)
        if sitting.finished and kills:
            break
        if sitting.finished:
            # The kill came too late, so this run does not count.
            shutil.rmtree(folder)
            witnessed = []
    run = sc.Run.open(folder)
    assert_each_once(run, case.expected)
    assert_levels(run, truth)
    assert not any(map(run.flags, run.accepted()))
    error_db = sc.analyze(folder).main.omni_path_loss_db - truth.omni_db
    assert error_db == approx(0, abs=0.5)
    tally.error(error_db)
    tally.count(f"runs of {name}")
    tally.count("kills", kills)
    tally.count("records seen by a listener, and found unchanged", len(witnessed))


def drawn_fault(random, captures):
    """From the sixth capture on: a gain step before the first visit shows only in the evening."""
    size_db, victim = random.uniform(2, 25), {"instrument": random.choice(_LINKED)}
    kind, keys = random.choice(
        [
            ("passer-by", {"size_db": size_db, "duration_s": random.uniform(0.5, 4)}),
            ("interferer", {"size_db": size_db, "duration_s": random.uniform(1, 8)}),
            ("gain-step", {"size_db": random.choice([-1, 1]) * random.uniform(1.5, 5)}),
            ("missing-trigger", {"duration_s": random.choice([5, 20, 1e6])}),
            ("unlock", {"duration_s": random.uniform(3, 40)}),
            ("stalled-axis", {}),
            ("code-restart", {"instrument": random.choice(_LINKED[:2])}),
            ("power-cycle", victim),
            ("cut", victim | {"duration_s": random.choice([0, 10, 1e6])}),
            ("cut-mid-block", {"every_captures": random.randint(7, 40)}),
            *((kind, victim) for kind in ("stall", "late", "short", "garbled")),
        ]
    )
    return {"kind": kind, "at_capture": random.randint(6, captures), **keys}


class Day:
    """What strikes one run: a few of the rig's faults, and a few of the computer's."""

    def __init__(self, seed):
        self.random = random = Random(f"mix {seed}")
        self.name, self.case = case_for(seed)
        self.truth = Truth.drawn(random)
        captures = min(self.case.records, 60) - 5
        self.faults = [drawn_fault(random, captures) for _ in range(random.randint(2, 5))]
        troubles = ["kill", "full disk", "sleep", "second writer", "reader", "stop"]
        self.troubles = random.sample(troubles, random.randint(1, 3))
        self.mishaps = random.sample(mishaps.HARMLESS + mishaps.HARMFUL, random.randint(0, 2))
        self.rig = sc.load_rig("sim", QUICK | random.choice([{}, _CLOCKS]))
        self.kinds = {fault["kind"] for fault in self.faults}

    def sit(self, folder, seed):
        random, troubles = self.random, self.troubles
        moments = {trouble: random.randint(5, self.case.records) for trouble in troubles}
        limit_bytes = random.randint(2_000_000, 14_000_000) if "full disk" in troubles else None
        scene = self.truth.scene(self.faults, seed)

        def work(listener):
            if limit_bytes:
                limit_files(limit_bytes)
            prepare = lambda station: station.listen(_Meddler(station, folder, moments))  # noqa: E731
            self.case.sitting(folder, scene, listener, self.rig, prepare)

        sitting = sit(work, moments.get("kill"), random.uniform(0, 0.01))
        # The operator clears what stopped the run. A change of gain stays, or comes about now.
        self.troubles = troubles[1:]
        self.faults = [
            {"kind": "gain-step", "size_db": fault["size_db"]}
            for fault in self.faults
            if fault["kind"] == "gain-step"
        ]
        return sitting


class _Meddler:
    def __init__(self, station, folder, moments):
        self._station, self._folder, self._moments, self._seen = station, folder, moments, 0

    def __call__(self, event):
        if not isinstance(event, sc.Measured):
            return
        self._seen += 1
        now = {trouble for trouble, moment in self._moments.items() if moment == self._seen}
        if "sleep" in now:
            clock, answers = self._station.instruments.clock, iter([True])
            clock.sleep(600)
            clock.jumped = lambda: next(answers, False)
        if "second writer" in now:
            with pytest.raises(sc.StorageError, match="another program"):
                add_note(self._folder, "From another terminal.")
        if "reader" in now:
            found = verify(self._folder)
            assert found.whole and event.record.id in found.run.records
        if "stop" in now:
            self._station.stop()


@pytest.mark.parametrize("seed", SEEDS)
def test_random_mixes(seed, folder, tally):
    day, witnessed, harmed = Day(seed), [], False
    print(day.name, day.truth, day.faults, day.troubles, day.mishaps, sep="\n")
    tally.count("faults", len(day.faults) + len(day.troubles) + len(day.mishaps))
    for number in range(_MOST_SITTINGS):
        sitting = day.sit(folder, seed + number)
        print(sitting.killed, sitting.error, *sitting.notices, sep="\n  ")
        assert not sitting.error or "Continue with: sounder resume" in sitting.error
        tally.count("stops that named their cause", bool(sitting.error))
        tally.count("kills", sitting.killed)
        witnessed += sitting.witnessed
        found = verify(folder)
        assert found.whole or (harmed and sitting.killed), found.damage
        assert_kept(found.run, witnessed)
        if sitting.finished and not day.mishaps:
            break
        if day.mishaps:
            mishap = day.mishaps.pop()
            folder = mishap(folder, day.random)
            found = verify(folder)
            print(mishap.__name__, found.damage)
            assert found.whole or mishap in mishaps.HARMFUL or harmed, found.damage
            if found.run is None:
                assert mishap is mishaps.half_copy and "journal.sqlite" in found.damage[0].text
                tally.count("half copies with no journal entry left, which were begun again")
                shutil.rmtree(folder)
                day.faults, witnessed = [], []
                continue
            if not found.whole:
                # Only what verify has named may be gone.
                harmed, run = True, found.run
                sound = run.records.keys() - run.written_off
                witnessed = [seen for seen in witnessed if seen[0] in sound]
                tally.count("damaged folders, each named by verify")
            assert_kept(found.run, witnessed)
    run, result = sc.Run.open(folder), sc.analyze(folder)
    assert_each_once(run, day.case.expected)
    error_db = result.main.omni_path_loss_db - day.truth.omni_db
    print(error_db, *result.warnings, sep="\n")
    tally.count(f"runs of {day.name}")
    if "gain-step" in day.kinds and abs(error_db) > 0.5:
        assert any(doubt in text for text in result.warnings for doubt in _DOUBTS)
        tally.count("runs off by a lasting change of gain, and warned of")
        return
    if "gain-step" not in day.kinds:
        assert_levels(run, day.truth, fading="passer-by" in day.kinds)
    assert error_db == approx(0, abs=0.5)
    tally.count("runs within 0.5 dB")
    tally.error(error_db)
