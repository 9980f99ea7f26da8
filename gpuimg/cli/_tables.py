"""Results on standard output: a table for people, JSON or CSV for programs."""

import csv
import io
import json
import math
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import click

from ._console import printable

Row = dict[str, Any]
"""Text, numbers, truth values, lists of numbers or names, and None for what could not be measured."""


@dataclass(frozen=True)
class Column:
    """A column of the table for people."""

    key: str
    heading: str
    number_format: str | None = None
    """None for text."""


def print_rows(rows: Sequence[Row], columns: Sequence[Column], style: str) -> None:
    """Print the `columns` as a table, or every field as "json" or "csv"."""
    if style == "json":
        click.echo(
            json.dumps([{key: _json_value(value) for key, value in row.items()} for row in rows], indent=2)
        )
    elif rows:
        # Otherwise click drops from a file's name whatever looks like a code for a colour.
        click.echo(_csv(rows) if style == "csv" else _table(rows, columns), nl=False, color=True)


def _json_value(value: Any) -> Any:
    """JSON has no infinity. This spelling is read by both Python's `float` and JavaScript's `Number`."""
    if isinstance(value, list):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else json.dumps(value)
    return value


def _csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    text.write(",".join(rows[0]) + "\n")
    writer.writerows([_csv_value(key, value) for key, value in row.items()] for row in rows)
    return text.getvalue()


def _csv_value(key: str, value: Any) -> Any:
    if key in ("file", "reference"):
        # A spreadsheet would take "=1+1.png" for a formula and "2024-01" for a date. "./" keeps it a path.
        plain = re.match(r"/|[\w.].*\.[A-Za-z]\w*\Z", value, re.DOTALL)
        value = printable(value) if sys.stdout.isatty() else value
        return value if plain else f"./{value}"
    if isinstance(value, list):
        return " ".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else value


def _table(rows: Sequence[Row], columns: Sequence[Column]) -> str:
    lines = [[column.heading for column in columns]]
    lines += [[_cell(row[column.key], column.number_format) for column in columns] for row in rows]
    for index, column in enumerate(columns):
        width = max(_width(line[index]) for line in lines)
        for line in lines:
            padding = " " * (width - _width(line[index]))
            line[index] = line[index] + padding if column.number_format is None else padding + line[index]
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


def _cell(value: Any, number_format: str | None) -> str:
    if value is None or (isinstance(value, list) and not value):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        few = len(value) <= 4
        shown = value if few else [min(value), max(value)]
        return (" " if few else " to ").join(_cell(item, number_format) for item in shown)
    if number_format == "figures":  # three or more, without turning thousands into exponents
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"
    return printable(value) if number_format is None else format(value, number_format)


def _width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    visible = (character for character in text if not unicodedata.combining(character))
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)
