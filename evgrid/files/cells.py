"""The cells of a CSV, Excel, Parquet or JSON file, as Arrow columns under their names."""

import csv
import datetime as dt
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evgrid.arrays import Ints
from evgrid.errors import InputError, suggest
from evgrid.files.ceilings import check_size
from evgrid.files.layout import SAMPLE_ROWS, Row, find_delimiter, find_header, is_total
from evgrid.files.names import plain
from evgrid.files.text import check_file, decode, read_bytes

Known = Callable[[str], bool]
_BLANKS = " \t\n\u00a0\u200b\u202f\u3000"
_LARGE_CHARACTERS = 200_000
_CHUNK_ROWS = 20_000
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "blanks"}


@dataclass(eq=False)
class Cells:
    """Columns of trimmed text (or of Parquet's own types), and each row's line in the file.

    `names` is None if there is no header. `overlong` lists the lines that have more cells than
    the header, which are left out. `titles` are the rows above the header.
    """

    names: list[str] | None
    columns: list[pa.Array]
    lines: Ints
    form: str
    delimiter: str = ""
    titles: list[Row] = field(default_factory=list)
    overlong: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_cells(path: Path, known: Known, sheet: str | None) -> Cells:
    """Read a file by what it holds, whatever its extension says."""
    check_file(path)
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if magic == b"PAR1":
        return _parquet(path)
    if magic == b"PK\x03\x04":
        return _workbook(path, known, sheet)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: this is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    text, code_page = decode(read_bytes(path), path)
    text = text.replace("\u00a0", " ")
    if path.suffix.lower() == ".json" or re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', text):
        cells = _json(path, text)
    else:
        cells = _delimited(path, text, known)
    if code_page:
        cells.notes.append(f"The file is not UTF-8, and was read as {code_page}.")
    return cells


def _delimited(path: Path, text: str, known: Known) -> Cells:
    line_count = text.count("\n") + (not text.endswith("\n"))
    check_size("rows", line_count, path)
    head = list(islice(filter(str.strip, _lines(text)), SAMPLE_ROWS))
    declared = re.match(r'(?i)"?sep=(.)"?\s*$', head[0]) if head else None
    delimiter = declared[1] if declared else find_delimiter(head)
    check_size("columns", max((line.count(delimiter) for line in head), default=0), path)
    rows = _split(path, text, delimiter)
    if declared:
        next(rows)
    cells, body = _start(path, rows, known)
    cells.delimiter = delimiter
    cells.form = f"text with {_DELIMITERS[delimiter]}" if delimiter in _DELIMITERS else "text"
    check_size("table cells", line_count * len(cells.columns), path)
    if len(text) > _LARGE_CHARACTERS and delimiter in ",;\t|" and (first := next(body, None)):
        if _fill_with_arrow(cells, text, first[0], line_count):
            return _tidy(cells)
        body = chain([first], body)
    return _tidy(_fill(path, cells, body))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each row that holds anything, with the line that it starts on."""
    lines = _lines(text)
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A quote that never closes would swallow the rows below it without a word.
            if reader.line_num > line and any(
                cell.count("\n")
                and cell.count(delimiter) >= max(2, len(row)) * cell.count("\n") / 2
                and cell.count(delimiter) > 1
                for cell in row
            ):
                raise csv.Error
            row = [cell.strip(_BLANKS) for cell in row]
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {line}: a quote (") opens and does not close, or a cell is too long. '
            "Mend that line."
        ) from None


def _start(
    path: Path, rows: Iterator[tuple[int, Row]], known: Known
) -> tuple[Cells, Iterator[tuple[int, Row]]]:
    """Cells with their header and empty columns, and the rows that are to fill them."""
    head = list(islice(rows, SAMPLE_ROWS))
    if not head:
        raise InputError(f"{path}: the file is empty.")
    sample = [row for _, row in head]
    # Comments never compete for the header, unless one names the columns.
    usable = [i for i, row in enumerate(sample) if not _is_comment(row, known)] or [0]
    names, below = find_header([sample[i] for i in usable], known)
    first = usable[below] if below < len(usable) else len(sample)
    width = max(len(row) for row in sample[first:]) if names is None else len(names)
    check_size("columns", width, path)
    if names:
        names[0] = names[0].removeprefix("# ")
    titles = sample[: usable[below - 1] if names else first]
    empty = [pa.array([], pa.large_string())] * width
    cells = Cells(names, empty, np.zeros(0, np.int64), "", titles=titles)
    return cells, chain(head[first:], rows)


def _is_comment(row: Row, known: Known) -> bool:
    return row[0].startswith("#") and row[0] != "#" and sum(map(known, row)) < max(2, len(row) / 2)


def _fill(path: Path, cells: Cells, rows: Iterator[tuple[int, Row]]) -> Cells:
    width = len(cells.columns)
    parts = [[column] for column in cells.columns]
    lines: list[int] = []
    while chunk := list(islice(rows, max(1, min(_CHUNK_ROWS, 1_000_000 // width)))):
        kept: list[Row] = [[""] * width]
        for line, row in chunk:
            if row[0].startswith("#") and (row[0].startswith("# ") or not any(row[1:])):
                continue
            if len(row) > width and any(row[width:]):
                cells.overlong.append(line)
            else:
                kept.append(row)
                lines.append(line)
        check_size("table cells", len(lines) * width, path)
        for part, column in zip(parts, zip_longest(*kept, fillvalue=""), strict=False):
            part.append(pa.array(column[1:], pa.large_string()))
    cells.columns = [pa.concat_arrays(part) for part in parts]
    cells.lines = np.array(lines, np.int64)
    return cells


def _fill_with_arrow(cells: Cells, text: str, first_line: int, line_count: int) -> bool:
    """Read a regular file quickly. False if rows and lines differ, and `_fill` must sort it out."""
    from pyarrow import csv as arrow_csv

    if "\n#" in text or f'{cells.delimiter} "' in text:
        return False
    names = [str(i) for i in range(len(cells.columns))]
    start = sum(map(len, islice(_lines(text), first_line - 1)))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode())[len(text[:start].encode()) :],
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            arrow_csv.ParseOptions(
                delimiter=cells.delimiter, ignore_empty_lines=False, newlines_in_values=True
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return False
    if table.num_rows != line_count - first_line + 1:
        return False
    cells.columns = [pc.utf8_trim(column, _BLANKS).combine_chunks() for column in table.columns]
    cells.lines = np.arange(first_line, line_count + 1)
    _keep(cells, sum(pc.binary_length(column).to_numpy() for column in cells.columns) > 0)
    return True


def _tidy(cells: Cells) -> Cells:
    """Drop headers repeated by pasting files together, and a closing row of sums."""
    if cells.names and len(cells.lines):
        named = [
            (name, column) for name, column in zip(cells.names, cells.columns, strict=True) if name
        ]
        repeats = np.ones(len(cells.lines), bool)
        for name, column in named:
            repeats &= pc.equal(column, name).to_numpy(zero_copy_only=False)
            if not repeats.any():
                break
        _keep(cells, ~repeats)
    if len(cells.lines) > 1 and is_total([column[-1].as_py() for column in cells.columns]):
        cells.notes.append(f"Line {cells.lines[-1]} holds totals, and was left out.")
        _keep(cells, cells.lines < cells.lines[-1])
    return cells


def _keep(cells: Cells, rows: Any) -> None:
    if not rows.all():
        cells.columns = [column.filter(rows) for column in cells.columns]
        cells.lines = cells.lines[rows]


def _workbook(path: Path, known: Known, sheet: str | None) -> Cells:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        check_size("bytes in a file", size, f"{path}, unpacked")
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            page, others = _choose_sheet(path, book.worksheets, known, sheet)
            cells = _tidy(_fill(path, *_start(path, _sheet_rows(page), known)))
    except InputError:
        raise
    # openpyxl lets through whatever its XML and zip readers raise on a damaged file.
    except Exception as error:
        raise InputError(
            f"{path}: this is not a readable Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    cells.form = f"Excel sheet '{page.title}'"
    if others and sheet is None:
        cells.notes.append(
            f"Sheet '{page.title}' was read, and not {', '.join(map(repr, others))}. "
            "The key `sheet` chooses another."
        )
    return cells


def _choose_sheet(
    path: Path, pages: list[Any], known: Known, wanted: str | None
) -> tuple[Any, list[str]]:
    """The sheet asked for, or the first that looks most like the table; and the others in use."""
    if wanted is not None:
        for page in pages:
            if plain(page.title) == plain(wanted):
                return page, []
        titles = (page.title for page in pages)
        raise InputError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, titles)}")
    scores = {}
    for page in pages:
        if rows := [row for _, row in islice(_sheet_rows(page), 20)]:
            hits = max(sum(map(known, row)) for row in rows)
            scores[page] = (page.sheet_state == "visible", min(hits, 3), len(rows))
    best = max(scores, key=scores.__getitem__, default=pages[0])
    return best, [page.title for page in scores if page is not best]


def _sheet_rows(page: Any) -> Iterator[tuple[int, Row]]:
    # Some writers state a wrong extent, which would cut the sheet short.
    page.reset_dimensions()
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        row = [_as_text(value) for value in values]
        if any(row):
            yield line, row


def _as_text(value: Any) -> str:
    """A typed cell, spelt so that it has only one reading."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, which fall a hair short of the second.
        return str((value + dt.timedelta(milliseconds=500)).replace(microsecond=0))
    return (
        "" if isinstance(value, list | dict) else str(value).replace("\u00a0", " ").strip(_BLANKS)
    )


def _parquet(path: Path) -> Cells:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            about = file.metadata
            check_size("rows", about.num_rows, path)
            check_size("table cells", about.num_rows * about.num_columns, path)
            groups = map(about.row_group, range(about.num_row_groups))
            check_size(
                "bytes in a file", sum(g.total_byte_size for g in groups), f"{path}, unpacked"
            )
            table = file.read()
        kept = [
            (name, _typed(column.combine_chunks()))
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(column.type)
        ]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read ({error}).") from None
    names = ["" if name.startswith("__index_level") else name for name, _ in kept]
    return Cells(names, [column for _, column in kept], np.arange(len(table)) + 1, "Parquet")


def _typed(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_decimal(column.type):
        return column.cast(pa.float64())
    if pa.types.is_duration(column.type):
        return pa.array(map(_as_text, column.to_pylist()), pa.large_string())
    return pc.utf8_trim(column.cast(pa.large_string()), _BLANKS).fill_null("")


def _json(path: Path, text: str) -> Cells:
    """A list of records, alone, under a key (as in ACN-Data) or one to a line."""
    notes = []
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":
                document = [json.loads(line) for line in io.StringIO(text) if line.strip()]
            elif error.pos >= len(text.rstrip()) and '"_items"' in text:
                # ACN-Data's web export can stop before its closing brackets.
                document = json.loads(text.rstrip().rstrip(",") + "]}")
                notes.append("The file stops before its closing brackets, so it may be cut short.")
            else:
                raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this JSON cannot be read: {error}.") from None
    lists: Iterable[Any] = document.values() if isinstance(document, dict) else [document]
    found = [x for x in lists if isinstance(x, list) and x and all(isinstance(r, dict) for r in x)]
    if not found:
        raise InputError(f"{path}: this JSON holds no list of records.")
    records = max(found, key=len)
    names = list(dict.fromkeys(chain.from_iterable(records)))
    check_size("table cells", len(records) * len(names), path)
    columns = [
        pa.array([_as_text(record.get(name)) for record in records], pa.large_string())
        for name in names
    ]
    return Cells(names, columns, np.arange(len(records)) + 1, "JSON", notes=notes)
