"""Units of measure, as people write them in a row under a table's headings."""

from adapters.text.names import field_key
from models.errors import InputError


def _spelt(*units: tuple[float, str]) -> dict[str, float]:
    return {field_key(word): size for size, words in units for word in words.split()}


def _per(size: float, periods: str) -> tuple[float, str]:
    counts = "1", "f", "occ", "occurrences", "events", "failures", "outages", "faults", "times"
    forms = [f"{count}{per}{{}}" for count in (*counts, "no", "") for per in ("", "per")]
    return size, " ".join(x.format(period) for x in (*forms, "{}-1") for period in periods.split())


def _lasting(size: float, periods: str) -> tuple[float, str]:
    each = [per + event for per in ("", "per") for event in ("outage", "failure", "repair", "occ")]
    return size, " ".join(period + ending for period in periods.split() for ending in ("", *each))


# By the end of a column's name: how many of its own units each unit is.
_SIZES = {
    "mw_per_minute": _spelt((1, "MW/min MW/minute"), (1 / 60, "MW/h"), (60, "MW/s")),
    "per_year": _spelt(_per(1, "y yr year a"), _per(365, "d day"), _per(8760, "h hr hour")),
    "hours": _spelt(
        _lasting(1, "h hr hrs hour hours"),
        *((1 / 60, "min mins minutes"), _lasting(24, "d day days")),
        *((168, "wk week weeks"), (8760, "y yr yrs year years a")),
    ),
    "mw": _spelt((1, "MW MVA"), (1e-3, "kW kVA"), (1e3, "GW")),
    "mwh": _spelt((1, "MWh"), (1e-3, "kWh"), (1e3, "GWh")),
    "mvar": _spelt((1, "Mvar"), (1e-3, "kvar")),
    "kv": _spelt((1, "kV"), (1e-3, "V")),
    "pu": _spelt((1, "pu per-unit"), (0.01, "%")),
    "outage_rate": _spelt((1, "pu per-unit fraction"), (0.01, "%")),
    "percent": _spelt((1, "%")),
    "deg": _spelt((1, "deg degrees")),
    "s": _spelt((1, "s sec seconds"), (1e-3, "ms")),
    "hz": _spelt((1, "Hz")),
}


def endings_for(unit: str) -> list[str]:
    """How the names of the columns end that can be in this unit. None if it is no unit."""
    return [ending for ending, sizes in _SIZES.items() if field_key(unit) in sizes]


def unit_size(column: str, heading: str, unit: str) -> float:
    """What to multiply by, for numbers of `column` that are in `unit` under `heading`."""
    ending = next((x for x in _SIZES if f"_{column}".endswith(f"_{x}")), None)
    if ending is None or not field_key(unit):
        return 1.0
    sizes = _SIZES[ending]
    if (size := sizes.get(field_key(unit))) is None:
        own = ending.replace("_", " ")
        raise InputError(f"{heading!r} is in {unit[:20]!r}, which cannot be converted to {own}")
    if size != 1 and field_key(heading).endswith(tuple(x for x in sizes if sizes[x] == 1)):
        raise InputError(f"the heading {heading!r} and the unit {unit!r} under it disagree")
    return size
