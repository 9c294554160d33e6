"""Reads a rig file: applies its preset, and takes in the files it names so that it stands alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.base.tables import Column, read_table
from sounder_ctl.schema.angles import wrapped_deg
from sounder_ctl.schema.radio import Pattern
from sounder_ctl.schema.rig import IN_PROCESS, MANUAL, Rig
from sounder_ctl.schema.settings import normal_key, read_toml


def _band(radio: dict[str, float], tx: tuple[float, ...], rx: tuple[float, ...]) -> dict[str, Any]:
    keys = ("gain_dbi", "beamwidth_deg", "aperture_mm")
    horns = [{"horn": dict(zip(keys, horn, strict=True))} for horn in (tx, rx)]
    return {"radio": {"max_tx_power_dbm": radio["tx_power_dbm"], **radio}} | dict(
        zip(("tx", "rx"), horns, strict=True)
    )


# NYU WIRELESS TR 2022-001. Apertures are not published; these follow from 70 λ / beamwidth.
PRESETS: dict[str, dict[str, Any]] = {
    "28": _band(
        {"frequency_hz": 28e9, "chip_rate_hz": 400e6, "tx_power_dbm": 30.1},
        (24.5, 10.9, 69),
        (24.5, 10.9, 69),
    ),
    "38": _band(
        {"frequency_hz": 38e9, "chip_rate_hz": 400e6, "tx_power_dbm": 21.2},
        (25, 7.8, 71),
        (25, 7.8, 71),
    ),
    "73": _band({"frequency_hz": 73e9, "tx_power_dbm": 14.9}, (27, 7, 41), (20, 15, 19)),
    "142": {},
}
_NULL_DB = -200.0  # solvers write a null as -999.99 or -9999
_SIMULATED = {"driver": IN_PROCESS}
_REFERENCE_CART = dict.fromkeys(("awg", "gimbal"), _SIMULATED)
_REFERENCE_RIG = {
    "name": "reference",
    "tx": _REFERENCE_CART,
    "rx": _REFERENCE_CART | dict.fromkeys(("digitizer", "attenuator"), _SIMULATED),
    "operator": _SIMULATED,
}


def load_rig(name_or_path: str | Path, changes: Mapping[str, Any] | None = None) -> Rig:
    """A rig file, or `sim`, `sim-28`, `sim-38` or `sim-73`. `changes` are tables laid over it."""
    name, _, band = str(name_or_path).lower().partition("-")
    if name == IN_PROCESS and (not band or band in PRESETS) and not Path(name_or_path).is_file():
        table: dict[str, Any] = {**_REFERENCE_RIG, "preset": band or "142"}
    else:
        path = Path(name_or_path)
        table = read_toml(path)
        table.setdefault("folder", path.resolve().parent)
    return parse_rig(_merged(table, changes or {}, name_or_path), name_or_path)


def parse_rig(table: Mapping[str, Any], source: object) -> Rig:
    table = _merged({}, table, source)
    table = _merged(PRESETS[_preset(table.pop("preset", "142"), source)], table, source)
    folder = Path(str(table.get("folder") or ""))
    radio = table.setdefault("radio", {})
    for end in ("tx", "rx"):
        horn = _inner(table, end, "horn")
        if isinstance(horn.get("pattern"), str):
            horn["pattern"] = read_pattern(folder / horn["pattern"])
    if isinstance(radio, dict):
        if isinstance(radio.get("response"), str):
            radio["response"] = read_toml(folder / radio["response"])
        if _inner(table, "rx", "analyser"):
            radio.setdefault("mode", "sweep")
    return Rig.parse(table, source)


def rig_template(preset: str) -> str:
    text = Path(__file__).with_name("rig_template.toml").read_text(encoding="utf-8")
    return text.replace('preset = "142"', f'preset = "{_preset(preset, "--preset")}"')


def _preset(typed: object, source: object) -> str:
    band = str(typed).lower().removesuffix("ghz").strip()
    if band not in PRESETS:
        raise InputError(f"{source}: there is no preset {band!r}. {suggestion(band, PRESETS)}")
    return band


def rehearsal_of(rig: Rig) -> Rig:
    """The same settings with every instrument simulated in process. Manual steps stay manual."""
    table = rig.model_dump(exclude={"agent", "clock"})
    for name, device in rig.devices():
        if name != "operator":
            end, kind = name.split(".")
            own = device.model_dump(exclude={"address", "remote", *device.options})
            driver = MANUAL if device.driver == MANUAL else IN_PROCESS
            table[end][kind] = own | {"driver": driver, "simulated": True}
    return Rig.parse(table | {"operator": _SIMULATED}, "the rig")


def read_pattern(path: Path) -> Pattern:
    """A table of `angle_deg` and `gain_db`, with a `plane` column if it has both cuts."""
    # Levels are taken from the peak, so dBi serves as well as dB.
    gain = Column("gain_dbi", ("relative gain", "level"))
    table = read_table(
        path, [Column("angle_deg"), gain, Column("plane", required=False, text=True)]
    )
    planes = table.texts("plane") if "plane" in table else ["azimuth"] * len(table)
    cuts: dict[str, dict[float, float]] = {"az": {}, "el": {}}
    rows = zip(planes, table.numbers("angle_deg"), table.numbers(gain.name), strict=True)
    seen: dict[tuple[str, float], float] = {}
    for row, (plane, angle_deg, gain_db) in enumerate(rows):
        if plane.lower()[:2] not in cuts:
            raise InputError(f"{table.where(row)}: the plane must be azimuth or elevation.")
        if seen.setdefault((plane.lower()[:2], angle_deg), gain_db) != gain_db:
            raise InputError(
                f"{table.where(row)}: a second gain at {angle_deg:g}°. Give one for each angle, "
                "and a plane column if there are two cuts."
            )
        cuts[plane.lower()[:2]][wrapped_deg(float(angle_deg))] = float(gain_db)
    pattern = {}
    for name, cut in zip(("azimuth", "elevation"), cuts.values(), strict=True):
        peak_db = max(cut.values(), default=0.0)
        pattern[f"{name}_deg"] = sorted(cut)
        pattern[f"{name}_db"] = [max(cut[angle] - peak_db, _NULL_DB) for angle in sorted(cut)]
    return Pattern.parse(pattern, path)


def _inner(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    found: Any = table
    for key in keys:
        found = found.get(key) if isinstance(found, Mapping) else None
    return found if isinstance(found, dict) else {}


def _merged(under: Mapping[str, Any], over: Mapping[str, Any], source: object) -> dict[str, Any]:
    merged = {
        key: _merged({}, value, source) if isinstance(value, Mapping) else value
        for key, value in under.items()
    }
    if len({normal_key(key) for key in over}) < len(over):
        raise InputError(f"{source}: a key is given twice among {', '.join(over)}.")
    for typed, value in over.items():
        key = normal_key(typed)
        is_table = isinstance(value, Mapping)
        merged[key] = _merged(_inner(merged, key), value, source) if is_table else value
    return merged
