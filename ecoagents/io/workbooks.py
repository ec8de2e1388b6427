"""Excel and OpenDocument workbooks as grids of text."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from ecoagents.data import limits
from ecoagents.data.errors import InputError, unknown

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as workbooks do, whatever its name."""
    return content.startswith((_ZIP, _OLE))


def read_workbook(
    content: bytes, name: str, sheet: str | None
) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The title and rows of each sheet, or of the chosen one."""
    from python_calamine import CalamineWorkbook

    damaged = f"{name} can't be opened as a workbook"
    try:
        if content.startswith(_ZIP):
            _check_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = book.sheet_names
        if sheet is not None:
            titles = [title for title in titles if title.casefold() == str(sheet).casefold()]
            if not titles:
                raise unknown("sheet", sheet, book.sheet_names, name)
        grids = [book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except (zipfile.BadZipFile, zlib.error):
        raise InputError(f"{damaged}: it is damaged or cut short. Save it again.") from None
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(f"{damaged} ({error}). Save it again, as .xlsx or CSV.") from None
    for title, grid in zip(titles, grids, strict=True):
        yield title, ([_text(cell) for cell in row] for row in grid)


def _check_size(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {limits.FILE_BYTES // 10**6} MB."
            )
        total = 0
        for member in archive.infolist():
            with archive.open(member) as part:  # stops at the declared size, and checks it
                xml = part.read(member.file_size + 1)
            # One stray cell far out makes the reader lay out the whole rectangle before it.
            columns = set(re.findall(rb"<(?:\w+:)?c [^<>]*?\br=[\"']([A-Z]{1,3})\d", xml))
            rows = set(re.findall(rb"<(?:\w+:)?c [^<>]*?\br=[\"'][A-Z]{1,3}(\d{1,10})", xml))
            if columns:
                total += max(map(_column_number, columns)) * max(map(int, rows))
    cure = "Delete the stray cells far below or right of the table."
    limits.check_limit(total, limits.TABLE_CELLS, f"cells in {name}", cure)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # A fourth decimal keeps 1.234 from ever being read as thousands.
        return repr(cell) + ("0" if re.fullmatch(r"-?\d+\.\d{3}", repr(cell)) else "")
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)
