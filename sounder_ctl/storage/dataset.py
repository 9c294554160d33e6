"""A run as an xarray dataset. Samples are read, and verified, only when they are used."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import to_db
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage.run import Run

_UNITS = {"deg": "degree", "db": "dB", "dbm": "dBm", "hz": "Hz", "ns": "ns", "s": "s", "m": "m"}
_ARRAY_DIMENSIONS = {
    "responses": ("snapshot", "lag"),
    "s21": ("sweep_point",),
    "frequency_hz": ("sweep_point",),
}


class _Rows(BackendArray):
    """An array whose first axis is records, each read when it is asked for."""

    def __init__(
        self,
        records: Sequence[Record],
        read: Callable[[Record], NDArray[Any]],
        shape: Sequence[int],
        dtype: Any,
    ) -> None:
        self._records, self._read = records, read
        self.shape, self.dtype = (len(records), *shape), np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> NDArray[Any]:
        def cut(row: NDArray[Any]) -> NDArray[Any]:
            for axis in reversed(range(row.ndim)):
                row = row[(slice(None),) * axis + (key[axis + 1],)]
            return row

        chosen = np.arange(len(self._records))[key[0]]
        row_shape = cut(np.empty(self.shape[1:], self.dtype)).shape
        rows = np.empty((chosen.size, *row_shape), self.dtype)
        for place, number in enumerate(chosen.flat):
            rows[place] = cut(self._read(self._records[number]))
        return rows.reshape(chosen.shape + row_shape)


def open_dataset(
    run: Run | Path | str,
    roles: Iterable[str] = (Role.PROCEDURE,),
    calibration: Calibration | None = None,
) -> xr.Dataset:
    """The accepted records of these roles, along `record`, with their profiles along `delay_ns`.

    Levels are unthresholded, in dBm at the RX horn's output. Without a calibration they are only
    relative: their names then end in `_db`, and there is no path loss.
    """
    run = run if isinstance(run, Run) else Run.open(run)
    roles = [roles] if isinstance(roles, str) else list(roles)
    for role in roles:
        if role not in list(Role):
            raise InputError(f"There is no role {role!r}. {suggestion(role, map(str, Role))}")
    records = run.accepted(*map(Role, roles))
    if not records:
        raise InputError(f"{run.folder}: there are no {' or '.join(roles)} records yet.")
    calibration = calibration or run.header.calibration
    level = "dbm" if calibration else "db"
    offsets_db = np.array([run.offset_db(record, calibration) for record in records])
    axes = Counter((record.shape.samples, record.shape.step_ns) for record in records)
    samples, step_ns = axes.most_common(1)[0][0]
    delay_ns = np.arange(samples, dtype=np.float64) * step_ns

    profiles = _Rows(records, partial(_levels, run, calibration, delay_ns), [samples], np.float32)
    variables = {
        f"power_{level}": (("record", "delay_ns"), indexing.LazilyIndexedArray(profiles)),
        **_summaries(run, records, offsets_db, level),
        **_peaks(records, offsets_db, level),
        **_other_arrays(run, records),
    }
    coordinates = {name: ("record", column) for name, column in _coordinates(run, records).items()}
    dataset = xr.Dataset(variables, {"delay_ns": delay_ns, **coordinates}, _facts(run, calibration))
    for name, variable in dataset.variables.items():
        if unit := _UNITS.get(str(name).rpartition("_")[2]):
            variable.attrs["units"] = unit
    return dataset


def _levels(
    run: Run, calibration: Calibration | None, delay_ns: NDArray[np.float64], record: Record
) -> NDArray[np.float32]:
    pdp = run.pdp(record)
    power: Any = pdp.power
    if not np.array_equal(pdp.delay_ns, delay_ns):
        power = np.interp(delay_ns, pdp.delay_ns, power, right=np.nan)
    return np.asarray(to_db(power) + run.offset_db(record, calibration), np.float32)


def _coordinates(run: Run, records: Sequence[Record]) -> dict[str, Any]:
    setups = [run.setups[record.setup] for record in records]
    columns: dict[str, Any] = {"record": [record.id for record in records]}
    for end in End:
        for axis in ("az", "el"):
            name = f"{axis}_deg"
            columns[f"{end}_{name}"] = [getattr(r.pointing.of(end), name) for r in records]
    for end in End:
        for axis in ("az", "el"):
            name = f"{axis}_deg"
            columns[f"{end}_read_{name}"] = [getattr(r.read_back.of(end), name) for r in records]
    columns["polarization"] = [setup.polarization for setup in setups]
    for name in ("distance_m", "incidence_deg", "observation_deg"):
        if any(getattr(setup, name) is not None for setup in setups):
            columns[name] = np.array([getattr(setup, name) for setup in setups], float)
    if len({setup.site for setup in setups}) > 1:
        columns["rx_site"] = [setup.site for setup in setups]
    if any(setup.sample for setup in setups):
        columns["sample"] = [setup.sample or "" for setup in setups]
    for name in ("time_s", "utc", "epoch", "setup", "attenuation_db", "transmitting", "label"):
        columns[name] = [getattr(record, name) for record in records]
    return columns | {
        "role": [str(record.role) for record in records],
        "flags": [" ".join(run.flags(record)) for record in records],
        "averages": [record.shape.averages for record in records],
        "step_ns": [record.shape.step_ns for record in records],
    }


def _summaries(
    run: Run, records: Sequence[Record], offsets_db: NDArray[np.float64], level: str
) -> dict[str, Any]:
    def levels(name: str) -> NDArray[np.float64]:
        raw_db = [getattr(record.detection, name) for record in records]
        return np.asarray(offsets_db + np.array(raw_db, float))

    received = levels("total_db")
    columns = {
        f"received_{level}": received,
        f"noise_floor_{level}": levels("noise_floor_db"),
        f"threshold_{level}": levels("threshold_db"),
    }
    if level == "dbm":
        loss_db, setups = run.header.rig.path_loss_db, run.setups
        pairs = zip(received, records, strict=True)
        columns["path_loss_db"] = np.array(
            [loss_db(p, setups[r.setup].polarization) for p, r in pairs]
        )
    return {name: ("record", column) for name, column in columns.items()}


def _peaks(
    records: Sequence[Record], offsets_db: NDArray[np.float64], level: str
) -> dict[str, Any]:
    found = [
        (record.id, peak.delay_ns, peak.power_db + offset_db)
        for record, offset_db in zip(records, offsets_db, strict=True)
        for peak in record.detection.peaks
        if not peak.ghost
    ]
    record_id, delay_ns, power = np.array(found, float).reshape(-1, 3).T
    return {
        "peak_record": ("peak", record_id.astype(np.int64)),
        "peak_delay_ns": ("peak", delay_ns),
        f"peak_power_{level}": ("peak", power),
    }


def _other_arrays(run: Run, records: Sequence[Record]) -> dict[str, Any]:
    """Impulse responses and sweeps, as the receiver gave them. NaN fills what a record lacks."""
    variables = {}
    for name, dimensions in _ARRAY_DIMENSIONS.items():
        if blocks := [run.blocks[r.id][name] for r in records if name in run.blocks[r.id]]:
            shape = np.max([block.shape for block in blocks], axis=0).tolist()
            rows = _Rows(records, partial(_padded, run, name, shape), shape, blocks[0].dtype)
            variables[name] = (("record", *dimensions), indexing.LazilyIndexedArray(rows))
    return variables


def _padded(run: Run, name: str, shape: Sequence[int], record: Record) -> NDArray[Any]:
    if name not in run.blocks[record.id]:
        return np.full(shape, np.nan)
    array = run.array(record, name)
    widths = [(0, wanted - has) for wanted, has in zip(shape, array.shape, strict=True)]
    return np.pad(array, widths, constant_values=np.nan)


def _facts(run: Run, calibration: Calibration | None) -> dict[str, Any]:
    """Numbers and text only, as netCDF and MATLAB need."""
    header, rig, site = run.header, run.header.rig, run.header.site
    facts = {
        "site": site.name,
        "procedure": header.procedure,
        "simulated": int(run.simulated),
        "finished": int(run.finished),
        "created_utc": header.created_utc.isoformat(),
        "software": f"sounder-ctl {header.software}",
        "carrier_hz": rig.radio.frequency_hz,
        "tx_power_dbm": rig.radio.tx_power_dbm,
        "tx_gain_dbi": rig.tx.horn.gain_dbi,
        "rx_gain_dbi": rig.rx.horn.gain_dbi,
        "line_of_sight": None if site.line_of_sight is None else int(site.line_of_sight),
        "system_gain_db": calibration.system_gain_db if calibration else None,
        "calibration_utc": calibration.utc.isoformat() if calibration else None,
        "damage": " ".join(run.damage) or None,
        "header_json": header.model_dump_json(exclude={"scene"}),
    }
    return {name: value for name, value in facts.items() if value is not None}
