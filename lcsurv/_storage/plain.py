"""pandas' objects as plain data and back: its own pickles are tied to its version."""

from __future__ import annotations

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

State = dict[str, Any]

# The key that marks a dict as standing for something else.
_KIND = "__kind__"
_COLLECTIONS = {"set": set, "frozenset": frozenset}


def _encode_zone(zone: datetime.tzinfo, offset: datetime.timedelta | None) -> Any:
    """A name from the tz database, or seconds east of UTC."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if "zoneinfo/" in (path := getattr(zone, "_filename", "")):  # dateutil's
        return path.rsplit("zoneinfo/", 1)[1]
    # A zone without a name keeps its instants, if not its rules.
    return (zone.utcoffset(None) or offset or datetime.timedelta()).total_seconds()


def _decode_zone(zone: Any) -> Any:
    if isinstance(zone, str):
        return zone
    return datetime.timezone(datetime.timedelta(seconds=zone))


def encode_values(values: pd.Index | pd.Series | ExtensionArray) -> State:
    """A column or an index, with its name."""
    if isinstance(values, pd.MultiIndex):
        levels = [values.get_level_values(k) for k in range(values.nlevels)]
        return {"levels": [encode_values(level) for level in levels]}
    out: State = {"name": encode(getattr(values, "name", None))}
    if isinstance(values, pd.RangeIndex):
        return out | {"range": (values.start, values.stop, values.step)}
    dtype = values.dtype
    array = getattr(values, "array", values)
    if isinstance(dtype, pd.CategoricalDtype):
        return out | {
            "codes": np.array(array.codes),
            "categories": encode_values(dtype.categories),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = np.asarray(array.tz_convert(None))
        return out | {"utc": instants, "zone": _encode_zone(dtype.tz, None)}
    if isinstance(dtype, pd.PeriodDtype):
        return out | {"ordinals": np.array(array.asi8), "frequency": array.freqstr}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [encode_values(end) for end in (array.left, array.right)]
        return out | {"ends": ends, "closed": array.closed}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return out | {"array": values.to_numpy()}
    return out | {"list": encode(values.tolist()), "dtype": str(dtype)}


def decode_index(state: State) -> pd.Index:
    """What `encode_values` was given, as an index."""
    if "levels" in state:
        return pd.MultiIndex.from_arrays([decode_index(x) for x in state["levels"]])
    index = _unnamed_index(state)
    index.name = decode(state["name"])
    return index


def _unnamed_index(state: State) -> pd.Index:
    match state:
        case {"range": bounds}:
            return pd.RangeIndex(*bounds)
        case {"codes": codes, "categories": categories, "ordered": ordered}:
            values = pd.Categorical.from_codes(codes, decode_index(categories), ordered)
            return pd.CategoricalIndex(values)
        case {"utc": instants, "zone": zone}:
            utc = pd.DatetimeIndex(instants).tz_localize("UTC")
            return utc.tz_convert(_decode_zone(zone))
        case {"ordinals": ordinals, "frequency": frequency}:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)
        case {"ends": (left, right), "closed": closed}:
            ends = decode_index(left), decode_index(right)
            return pd.IntervalIndex.from_arrays(*ends, closed=closed)
        case {"array": array}:  # No index holds float16.
            return pd.Index(array.astype("f4") if array.dtype == "f2" else array)
    objects = pd.Index(decode(state["list"]), dtype=object, tupleize_cols=False)
    try:
        dtype = pd.api.types.pandas_dtype(state["dtype"])
        # Before pandas 3, "str" is NumPy's, which would turn NaN into "nan".
        return objects if isinstance(dtype, np.dtype) else objects.astype(dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return objects  # This pandas lacks the dtype; the labels are the same.


def decode_series(state: State) -> pd.Series:
    """What `encode_values` was given, as a column."""
    values = decode_index(state)
    return pd.Series(values, dtype=values.dtype)


def describe(value: Any) -> State | None:
    """The plain form of one of pandas' objects. None for anything else."""
    found = _describe_scalar(value) or _describe_collection(value)
    return None if found is None else {_KIND: found[0], "parts": found[1:]}


def _describe_scalar(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    if isinstance(value, datetime.datetime):
        zone = value.tzinfo and _encode_zone(value.tzinfo, value.utcoffset())
        if isinstance(value, pd.Timestamp):
            return "timestamp", value.to_datetime64(), zone
        if zone is not None:  # It may be pytz's, which only pandas 2 installs.
            return "datetime", value.isoformat(), zone
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", encode(value.left), encode(value.right), value.closed
    if isinstance(value, pd.offsets.BaseOffset):
        name = type(value).__name__
        keywords = dict(value.kwds)
        keywords.pop("calendar", None)  # Made from the holidays and the weekmask.
        if getattr(pd.offsets, name, None) is type(value):
            return "offset", name, value.n, value.normalize, encode(keywords)
    return None


def _describe_collection(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.DataFrame):
        columns = [encode_values(column) for _, column in value.items()]
        return "frame", columns, *map(encode_values, value.axes)
    if isinstance(value, pd.Series):
        return "series", encode_values(value), encode_values(value.index)
    if isinstance(value, pd.Index):
        return "index", encode_values(value)
    if isinstance(value, ExtensionArray):
        return "array", encode_values(pd.Series(value))
    if isinstance(value, pd.CategoricalDtype):
        return "categories", encode(value.categories), value.ordered
    if isinstance(value, ExtensionDtype):
        return "dtype", str(value)
    return None


def encode(value: Any) -> Any:
    """Replace pandas' objects, at any depth in Python's own containers."""
    kind = type(value)
    if value is None or kind in (str, int, float, bool):
        return value
    if kind in (list, tuple):
        return kind(map(encode, value))
    if kind is dict:
        if _KIND not in value and all(type(key) in (str, int) for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {_KIND: "dict", "parts": encode(list(value.items()))}
    if kind in _COLLECTIONS.values():
        return {_KIND: kind.__name__, "parts": encode(list(value))}
    if kind is np.ndarray and value.dtype == object:
        return {_KIND: "objects", "parts": (encode(list(value.flat)), value.shape)}
    return describe(value) or value


def decode(state: Any) -> Any:
    """The inverse of `encode`."""
    if type(state) in (list, tuple):
        return type(state)(map(decode, state))
    if type(state) is not dict:
        return state
    if _KIND not in state:
        return {key: decode(item) for key, item in state.items()}
    return _rebuild(state[_KIND], state["parts"])


def _rebuild(kind: str, parts: Any) -> Any:
    record: list[Any] = [kind, *parts]
    match record:
        case "dict", *items:
            return dict(decode(items))
        case "set" | "frozenset", *items:
            return _COLLECTIONS[kind](decode(items))
        case "objects", items, shape:
            return np.fromiter(decode(items), object, len(items)).reshape(shape)
        case ["NA" | "NaT"]:
            return getattr(pd, kind)
        case "timestamp", instant, None:
            return pd.Timestamp(instant)
        case "timestamp", instant, zone:
            utc = pd.Timestamp(instant).tz_localize("UTC")
            return utc.tz_convert(_decode_zone(zone))
        case "datetime", text, zone:
            zone = zoneinfo.ZoneInfo(zone) if type(zone) is str else _decode_zone(zone)
            return datetime.datetime.fromisoformat(text).astimezone(zone)
        case "timedelta", duration:
            return pd.Timedelta(duration)
        case "period", ordinal, frequency:
            return pd.Period(ordinal=ordinal, freq=frequency)
        case "interval", left, right, closed:
            return pd.Interval(decode(left), decode(right), closed)
        case "offset", name, n, normalize, keywords:
            return getattr(pd.offsets, name)(n, normalize, **decode(keywords))
        case "frame", columns, index, names:
            rows = pd.RangeIndex(len(labels := decode_index(index)))
            frame = pd.DataFrame(dict(enumerate(map(decode_series, columns))), rows)
            return frame.set_axis(labels).set_axis(decode_index(names), axis=1)
        case "series", values, index:
            return decode_series(values).set_axis(decode_index(index))
        case "index", values:
            return decode_index(values)
        case "array", values:
            return decode_index(values).array
        case "categories", categories, ordered:
            return pd.CategoricalDtype(decode(categories), ordered)
        case "dtype", name:
            return pd.api.types.pandas_dtype(name)
    raise ValueError(f"The saved fit holds an unknown {kind!r}. Upgrade lcsurv.")
