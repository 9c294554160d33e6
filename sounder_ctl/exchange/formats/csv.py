"""A folder of CSV tables; or, for a name that ends in `.csv`, the table of pointings alone."""

import json
from pathlib import Path

import xarray as xr

from sounder_ctl.base.tables import write_csv
from sounder_ctl.exchange.export import Export, Format
from sounder_ctl.exchange.formats._text import digits, lines


def write(export: Export, out: Path) -> None:
    dataset = export.dataset
    if out.suffix.lower() == ".csv":
        _table(dataset, "record", out)
        return
    export.require_space(out, 19)
    (out / "pdp").mkdir(parents=True)
    _table(dataset, "record", out / "pointings.csv")
    _table(dataset, "peak", out / "peaks.csv")
    facts = dict(dataset.attrs)
    facts["header"] = json.loads(facts.pop("header_json"))
    (out / "info.json").write_text(json.dumps(facts, indent=1), encoding="utf-8")
    heading = f"delay_ns,{export.power.name}\r\n".encode()
    delays = digits(dataset["delay_ns"].to_numpy(), 4)
    for number, record_id in enumerate(dataset["record"].to_numpy()):
        levels = digits(export.power.variable[number].to_numpy(), 3)
        (out / "pdp" / f"{record_id:06}.csv").write_bytes(heading + lines(delays, ",", levels))


def _table(dataset: xr.Dataset, along: str, path: Path) -> None:
    names = [str(name) for name in (*dataset.coords, *dataset) if dataset[name].dims == (along,)]
    # A table that travels alone must still say what it is.
    facts = {name: dataset.attrs[name] for name in ("site", "simulated")}
    rows = zip(*(dataset[name].to_numpy().tolist() for name in names), strict=True)
    write_csv(path, [*names, *facts], ((*row, *facts.values()) for row in rows))


FORMAT = Format(write)
