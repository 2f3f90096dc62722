"""Take a pandas index or label apart, and put it together in any version of pandas."""

import datetime
import warnings
from contextlib import suppress
from typing import Any

import numpy as np


def describe_labels(index: Any) -> dict[str, Any]:
    """Return the arguments of `rebuild_labels`. Some may be indexes or labels in their turn."""
    import pandas as pd

    if not isinstance(index, pd.Index):  # a label, such as a Timestamp
        return {"form": "label", "data": pd.Index([index]) if pd.notna(index) else None}
    data: Any
    if isinstance(index, pd.RangeIndex):
        form, data = "range", (index.start, index.stop, index.step)
    elif isinstance(index, pd.MultiIndex):
        form, data = "levels", (list(index.levels), [np.array(codes) for codes in index.codes])
    elif isinstance(index, pd.CategoricalIndex):
        form, data = "categories", (np.array(index.codes), index.categories, index.ordered)
    elif isinstance(index, pd.IntervalIndex):
        form, data = "intervals", (index.left, index.right, index.closed)
    elif isinstance(index, pd.PeriodIndex):
        form, data = "periods", (index.asi8, index.freqstr)
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = _zone(getattr(index, "tz", None))
        naive = index if zone is None else index.tz_convert(None)
        form, data = "times", (naive.to_numpy(), zone, index.freqstr)
    else:
        plain = isinstance(index.dtype, np.dtype) and index.dtype != object
        form, data = "values", (index.to_numpy() if plain else list(index), str(index.dtype))
    return {"form": form, "data": data, "names": list(index.names)}


def rebuild_labels(form: str, data: Any, names: Any = None) -> Any:
    """Return the index or label; or None, with a warning, if pandas is not installed."""
    try:
        import pandas as pd
    except ImportError:
        warnings.warn("pandas is missing, so the model opens without its index", stacklevel=2)
        return None
    if form == "label":
        return pd.NA if data is None else data[0]
    if form == "times":
        index = pd.Index(data[0])
        index = index if data[1] is None else index.tz_localize("UTC").tz_convert(data[1])
        with suppress(ValueError):  # a calendar's holidays are not in its name
            index.freq = data[2]
        return index.set_names(names)
    build = {
        "range": pd.RangeIndex,
        "levels": pd.MultiIndex,
        "categories": lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts)),
        "intervals": pd.IntervalIndex.from_arrays,
        "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
        "values": lambda values, dtype: pd.Index(values, dtype=dtype, tupleize_cols=False),
    }
    return build[form](*data).set_names(names)


def _zone(tz: Any) -> Any:
    """Return a time zone as its name or its fixed offset, where it has one."""
    if tz is None or (fixed := tz.utcoffset(None)) is None:
        return getattr(tz, "key", None) or getattr(tz, "zone", tz)
    return datetime.timezone(fixed)
