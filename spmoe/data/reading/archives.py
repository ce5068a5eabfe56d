"""Compressed files, and archives that hold one table."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from spmoe.data.names import listing

_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml"}
# In order of preference: beside a CSV file, a text file is its documentation.
_TABLE_SUFFIXES = (r".*\.(csv|tsv|xlsx?|sav|dta|xpt|sas7bdat|parquet)", r".*\.(txt|dat)", ".*")
_DAMAGE = (
    *(EOFError, OSError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)
_MOST_LAYERS = 3
_BLOCK = 1 << 24


@contextmanager
def unpacked(path: Path, notes: list[str]) -> Iterator[Path]:
    """The file itself, or a temporary copy of the table that is packed in it."""
    with ExitStack() as cleanup:
        for _ in range(_MOST_LAYERS):
            with path.open("rb") as stream:
                head = stream.read(512)
            try:
                with ExitStack() as opened:
                    content = _open_content(path, head, opened, notes)
                    if content is None:
                        break
                    # Only the suffix is kept, so that no archive decides where a file goes.
                    name, stream = content
                    folder = Path(cleanup.enter_context(TemporaryDirectory()))
                    path = _copy(stream, folder / f"table{PurePosixPath(name).suffix[:12]}")
            except _DAMAGE as error:
                raise ValueError(
                    f"it cannot be unpacked ({error}). Download it again, or unpack it yourself."
                ) from error
        yield path


def _open_content(
    path: Path, head: bytes, opened: ExitStack, notes: list[str]
) -> tuple[str, Any] | None:
    """The name and stream of what is packed in the file, or None if nothing is."""
    for signature, open_compressed in _COMPRESSIONS.items():
        if re.match(signature, head):
            return path.stem, opened.enter_context(open_compressed(path))
    if head[257:263] in (b"ustar\x00", b"ustar "):
        tar = opened.enter_context(tarfile.open(path))  # noqa: SIM115
        name = _the_table([member.name for member in tar if member.isfile()], notes)
        return name, tar.extractfile(name)
    if head.startswith(b"PK") and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path)):
        archive = opened.enter_context(zipfile.ZipFile(path))
        if "mimetype" in archive.namelist():
            raise ValueError("this is an OpenDocument file. Save it as Excel or CSV.")
        if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            name = _the_table([name for name in archive.namelist() if name[-1:] != "/"], notes)
            return name, opened.enter_context(archive.open(name))
    return None


def _the_table(names: list[str], notes: list[str]) -> str:
    names = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\.[^./])", name)]
    for pattern in _TABLE_SUFFIXES:
        tables = [name for name in names if re.fullmatch(pattern, name, re.I)]
        if len(tables) > 1:
            raise ValueError(f"this archive holds {listing(tables)}. Unpack it, and name one file.")
        if tables:
            if len(names) > 1:
                notes.append(f"Read {tables[0]!r}, of the archive's {len(names)} files.")
            return tables[0]
    raise ValueError("this archive is empty. Download it again.")


def _copy(stream: Any, target: Path) -> Path:
    room = psutil.virtual_memory().available
    with target.open("wb") as copy:
        while block := stream.read(_BLOCK):
            if copy.tell() + len(block) > room:
                raise ValueError(
                    f"unpacked, it is larger than the {room / 1e9:.1f} GB of free memory. "
                    "Save only the rows and columns that you need."
                )
            copy.write(block)
    return target
