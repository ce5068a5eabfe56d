"""Writing files so that a reader sees the old content or the new, never a part."""

import errno
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_OUT_OF_SPACE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_LOCK, _STAGE = ".spmoe.lock", ".spmoe-partial"
_SECONDS_FOR_LOCK = 60


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` if the block succeeds.

    The temporary name keeps the suffix, for writers that choose their format by it.
    """
    target = Path(path)
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        with _explaining_a_full_disk(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _flush(temporary)
            temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text with Unix line ends, atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def sole_writer_of(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other such writers out of it meanwhile."""
    from filelock import FileLock, Timeout  # slow to import

    lock = FileLock(folder / _LOCK)  # which the system releases if the process dies
    with _explaining_a_full_disk(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = lock.acquire(timeout=_SECONDS_FOR_LOCK)
        except Timeout:
            raise TimeoutError(
                f"Another run is still writing to {folder}. End it, or choose another folder."
            ) from None
        with held:
            try:
                yield
            finally:
                with suppress(OSError):  # A writer that waits on this file then makes a new one.
                    (folder / _LOCK).unlink()


def replace_together(folder: Path, contents: Mapping[str, bytes], remove: Collection[str]) -> None:
    """Write these files and remove those, as the folder's sole writer. Others stay as they are.

    After an error or Ctrl-C, the old files are all back. As they all leave before a new one comes,
    even a killed process leaves the files of one run only, and the first of `contents` only if
    that run's are complete.
    """
    stage = folder / _STAGE
    new, old = stage / "new", stage / "old"
    shutil.rmtree(stage, ignore_errors=True)  # left by a process that was killed
    try:
        new.mkdir(parents=True)
        old.mkdir()
        for name, content in contents.items():
            (new / name).write_bytes(content)
            _flush(new / name)
        present = [name for name in (*contents, *remove) if os.path.lexists(folder / name)]
        moves = [(folder / name, old / name) for name in present]
        moves += [(new / name, folder / name) for name in reversed(list(contents))]
        _move_all_or_none(moves)
    except BaseException:
        if not (old.is_dir() and any(old.iterdir())):  # or else it has the only copies
            shutil.rmtree(stage, ignore_errors=True)
        raise
    shutil.rmtree(stage, ignore_errors=True)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))  # first, as Ctrl-C may come just after the move
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


def _flush(path: Path) -> None:
    """Some file systems report a full disk only when the data are flushed."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def _explaining_a_full_disk(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _OUT_OF_SPACE:
            raise
        raise OSError(
            error.errno,
            f"There is no room on the disk to write {target}. Earlier results are untouched; "
            "free some space and run the command again",
        ) from error
