"""Levels as plain data, which open under any version of pandas."""

from __future__ import annotations

from typing import Any

import pandas as pd


def level_to_state(level: Any) -> Any:
    """A level as plain data. A dict marks a coded one, since no level is a dict."""
    if isinstance(level, pd.Interval):
        ends = [level_to_state(end) for end in (level.left, level.right)]
        return {"interval": ends, "closed": level.closed}
    if isinstance(level, pd.Timestamp):
        return {"timestamp": level.isoformat()}
    if isinstance(level, pd.Timedelta):
        return {"duration": level.to_timedelta64()}
    if isinstance(level, pd.Period):
        return {"period": level.ordinal, "frequency": level.freqstr}
    return level


def level_from_state(state: Any) -> Any:
    match state:
        case {"interval": ends, "closed": closed}:
            return pd.Interval(*map(level_from_state, ends), closed=closed)
        case {"timestamp": text}:
            return pd.Timestamp(text)
        case {"duration": duration}:
            return pd.Timedelta(duration)
        case {"period": ordinal, "frequency": frequency}:
            return pd.Period(ordinal=ordinal, freq=frequency)
    return state
