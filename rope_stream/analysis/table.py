"""The figures of many files as one table, with a row for each."""

import csv
import io
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def to_row(found: dict[str, Any]) -> dict[str, Any]:
    """From what `survey` returns."""
    sides = [side for side in ("input", "output") if side in found]
    row = {side: found[side]["path"] for side in sides} | {"frames": found["frames"]}
    for side in sides:
        row |= {f"{side}_{name}": value for name, value in found[side].items() if name != "path"}
    return row | dict(found.get("pair", {}))


def _as_cell(value: object) -> object:
    """A spreadsheet would run a name that looks like a formula, unless an apostrophe leads it."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def write_csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    # Names are quoted, since some spreadsheets also split at a semicolon.
    writer = csv.DictWriter(text, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _as_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="surrogateescape")
