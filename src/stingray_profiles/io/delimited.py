"""Find the table in a text file: its delimiter, its header and its numbers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._base import Array, InputError
from ..inputs import columns

_COMMENT = ("#", "%", "//", "!")
_NUMERIC = re.compile(r"[<>]?\s*[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?|\d{4}-\d\d-\d\d([T ][\d:.]+Z?)?")
_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "-",
    "--",
    "---",
    "?",
    "indef",
    "inf",
    "-inf",
    "+inf",
}
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?\d{{1,3}}([{group} ']\d{{3}})+(\{mark}\d*)?") for mark, group in (".,", ",.")}


@dataclass(frozen=True)
class Cells:
    """Columns of text, by name, with the line that each row came from."""

    columns: dict[str, Array]
    lines: Array
    named: bool  # whether the file has a header
    units: dict[str, str]
    decimal: str | None  # None if nothing shows which mark it is

    def tidy(self, name: str) -> Array:
        """A column as text that `float` reads: "nan" if missing, "inf" for an upper or lower limit."""
        cells = self.columns[name]
        if self.decimal != "," and all(map(_PLAIN_NUMBER.fullmatch, cells.tolist())):
            return cells
        return np.array([self._number(cell, name, line) for cell, line in zip(cells.tolist(), self.lines, strict=True)])

    def _number(self, cell: str, name: str, line: int) -> str:
        if cell.lower() in _MISSING:
            return "nan"
        text = cell.lstrip("<> '")
        if self.decimal and _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(r"[. ']" if self.decimal == "," else r"[, ']", "", text)
        text = (text.replace(",", ".") if self.decimal == "," else text).replace("D", "e").replace("d", "e")
        if not _PLAIN_NUMBER.fullmatch(text):
            why = (
                "Its comma could mark decimals or thousands; save with decimal points"
                if "," in text
                else "Fix or remove it"
            )
            raise InputError(f"Line {line}: {cell[:40]!r} in the column {name!r} is not a number. {why}.")
        return "inf" if cell[0] in "<>" else text


def _split(text: str, delimiter: str) -> list[str]:
    try:
        text = text.replace("\t", " ") if delimiter == " " else text
        cells = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"This is not a table: {error}.") from None
    return [cell.strip() for cell in cells]


def _delimiter(sample: list[str]) -> str:
    for delimiter in ";|\t,":
        rows = [_split(text, delimiter) for text in sample]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        # Numbers on both sides of a space within a cell: the spaces are what separates.
        spaced = sum(
            any(
                re.fullmatch(r"[-+\d.,eE]+(\s+[-+<>\d.,eE]+)+", cell)
                and not _GROUPED[","].fullmatch(cell)
                and not _GROUPED["."].fullmatch(cell)
                for cell in row
            )
            for row in rows
        )
        uneven = delimiter == "\t" and count < len(rows) - 2
        if width > 1 and 2 * count > len(rows) and 2 * spaced < len(rows) and not uneven:
            return delimiter
    return " "


def _is_data(cells: list[str]) -> bool:
    numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in cells if cell]
    return bool(numeric) and (numeric[0] or 2 * sum(numeric) > len(numeric) or sum(numeric) >= 3)


def _decimal_mark(rows: list[list[str]], delimiter: str) -> str | None:
    numbers = [cell for row in rows for cell in row if re.fullmatch(r"[-+]?\d[\d.,' ]*([eE][-+]?\d+)?", cell)]
    marks = Counter(
        found[1]
        for cell in numbers
        if (found := re.search(r"([.,])\d*([eE].*)?$", cell))
        and not _GROUPED["." if found[1] == "," else ","].fullmatch(cell)
    )
    if marks:
        return marks.most_common(1)[0][0]
    return "." if any("." in cell for cell in numbers) else "," if delimiter == ";" else None


def _names(above: list[str], delimiter: str, width: int) -> tuple[list[str] | None, list[str] | None]:
    """The column names among the lines above the data, and the units if a line of them follows."""
    rows = []
    for text in above[-200:]:
        bare = text.lstrip("#%/! ")
        # A unit in brackets, or an offset, belongs to the name before it.
        cells = _split(re.sub(r" +(?=[(\[])| *- *(?=24\d{5})", lambda found: found[0].strip(), bare), delimiter)
        cells = cells if len(cells) >= width or delimiter == " " else _split(bare, " ")
        if len(cells) >= width and not any(cells[width:]):
            rows.append((cells[:width], text.startswith(_COMMENT)))
    for place in reversed(range(len(rows))):
        if any(columns.time_key(cell) in columns.TIME for cell in rows[place][0]):
            return rows[place][0], rows[place + 1][0] if place + 1 < len(rows) else None
    plain = [cells for cells, commented in rows if not commented]
    if (
        not plain
        and above
        and any(columns.time_key(word) in columns.TIME for word in re.split(r"[\s,;|]+", above[-1]))
        and not above[-1].startswith(_COMMENT)
    ):
        raise InputError(f"The header {above[-1][:80]!r} does not have one name for each of the {width} columns.")
    return plain[-1] if plain else None, None


def parse(lines: list[str], columns_given: bool) -> Cells:
    """Skip titles, comments and blank rows; astropy then reads the body as text, so that no digit is lost."""
    from astropy.io import ascii

    numbered = [(place, text.strip(" ")) for place, text in enumerate(lines, 1) if text.strip(' \t,;|"-=')]
    body = [(place, text.partition(" #")[0]) for place, text in numbered if not text.lstrip('\t"').startswith(_COMMENT)]
    sample = [text for _, text in body[-40:] if re.search(r"\d", text)]
    if not sample:
        raise InputError("There are no data: no line holds numbers.")
    delimiter = _delimiter(sample)
    first = next((index for index, (_, text) in enumerate(body) if _is_data(_split(text, delimiter))), None)
    if first is None:
        raise InputError("There are no data: no line holds mostly numbers.")
    above = [text for place, text in numbered if place < body[first][0]]
    body = [(place, text) for place, text in body[first:] if not above or text != above[-1]]  # a header on each page
    rows = [_split(text, delimiter) for _, text in body[:200]]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if delimiter == "," and width == 2 and all(re.fullmatch(r"-?\d+,\d+", text) for _, text in body[:200]):
        if above and len(_split(above[-1], ",")) == 1 and columns.time_key(above[-1]) in columns.TIME:
            delimiter, width, rows = ";", 1, [[text] for _, text in body[:200]]
        elif not columns_given and _names(above, ",", 2)[0] is None:
            raise InputError(
                f"Line {body[0][0]}: {body[0][1]!r} is two columns, or one with a decimal comma. "
                "Add a header, or give time= and flux=."
            )
    texts = [text.replace("\t", " ").strip() if delimiter == " " else text for _, text in body]
    try:
        table = ascii.read(
            [*texts, ""], format="no_header", guess=False, fast_reader=False, delimiter=delimiter, comment=None,
            converters={"*": str}, fill_values=None,
        )  # fmt: skip
        if len(table) != len(texts) or len(table.columns) != width:
            raise ValueError("a quotation mark is left open")
    except (ValueError, csv.Error) as error:
        for (place, _), text in zip(body, texts, strict=True):
            if (found := len(_split(text, delimiter))) != width:
                raise InputError(
                    f"Line {place} has {found} column(s) where the others have {width}: {text[:60]!r}."
                ) from None
        raise InputError(f"This is not a table: {error}.") from None

    cells = [np.char.strip(np.asarray(column)) for column in table.columns.values()]
    names, units = _names(above, delimiter, width)
    while (
        len(cells) > 1 and not np.any(cells[-1] != "") and not (names and names[len(cells) - 1])
    ):  # trailing delimiters
        cells.pop()
        names, units = _names(above, delimiter, len(cells))
    labels = [name or f"column {place}" for place, name in enumerate(names or [""] * len(cells))]
    labels = [f"{name} ({place})" if name in labels[:place] else name for place, name in enumerate(labels)]
    found_units = dict(zip(labels, (unit.strip("[]()") for unit in units or []), strict=False))
    places = np.array([place for place, _ in body])
    return Cells(
        dict(zip(labels, cells, strict=True)),
        places,
        names is not None,
        found_units,
        _decimal_mark(rows, delimiter),
    )
