"""CSV that a spreadsheet opens without taking any text for a formula."""

from typing import Any

import pandas as pd

FORMAT_VERSION = 1
_FORMULA_OPENINGS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(table: pd.DataFrame) -> str:
    """The table with the format's version as its last column."""
    safe = table.rename(columns=_inert)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "fiub":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_inert))
    return safe.assign(format_version=FORMAT_VERSION).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_OPENINGS)
    return f"'{value}" if risky else value
