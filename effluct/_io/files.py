"""Decoding the text that people save, and writing files without ever leaving half of one."""

import codecs
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, TextIO

from effluct._io.interrupts import as_exception
from effluct._types import FilePath
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import InputError, quoted

GUESSED_ENCODING = "cp1252"  # for a file that has no mark and is not UTF-8
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(sample: bytes) -> str:
    """The encoding that a file marks; else UTF-8 if the sample is that; else Windows-1252."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 8:  # Latin text in UTF-16 has a zero in every other byte
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return GUESSED_ENCODING
    return "utf-8"


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turns a failure to write into an InputError that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{_shown(path)}: cannot write: {error.strerror or error}") from None


def _shown(path: FilePath) -> str:
    text = os.fspath(path)
    return text if len(text) <= 200 and text.isprintable() else quoted(text, 200)


def _status(path: FilePath) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _descriptor(path: FilePath) -> int | None:
    """The open file that a name such as /dev/stdout stands for, or that is our own output."""
    if named := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", os.fspath(path)):
        return int(named[1])
    status = _status(path)
    for descriptor in (1, 2):
        with suppress(OSError):
            if status and status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def is_stream(path: FilePath) -> bool:
    """Whether it is a pipe, a device or an open file, which can be added to but not replaced."""
    with writing(path):
        status = _status(path)
        return _descriptor(path) is not None or not (status is None or stat.S_ISREG(status.st_mode))


def check_writable(path: FilePath) -> None:
    """Fail before a long calculation rather than after it."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"cannot write to {quoted(path)}: expected the name of a file")
    with writing(path):
        status, folder = _status(path), Path(os.path.realpath(path)).parent
        if not os.fspath(path) or (status and stat.S_ISDIR(status.st_mode)):
            raise OSError("it is a folder")
        if status and stat.S_ISBLK(status.st_mode):
            raise OSError("it is a disk, not a file")
        if is_stream(path):
            return
        if not folder.is_dir():
            raise OSError(f"the folder {folder} does not exist")
        if not os.access(folder, os.W_OK):
            raise OSError(f"the folder {folder} is read-only")


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A temporary file of the same name, which replaces `path` if the block succeeds.

    To a stream it is copied instead, so that `--csv /dev/stdout >> log` adds to the log.
    """
    check_writable(path)
    target, stream = Path(os.path.realpath(path)), is_stream(path)
    beside = None if stream else target.parent
    with (
        doing("writing a file"),
        as_exception(),
        writing(path),
        TemporaryDirectory(".tmp", ".effluct-", beside) as folder,
    ):
        temporary = Path(folder, Path(path).name)
        yield temporary
        with temporary.open("rb+") as written:
            if stream:
                _send(written, path)
                return
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


@contextmanager
def atomic_text(path: FilePath) -> Iterator[TextIO]:
    """An open UTF-8 file, which replaces `path` if the block succeeds."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        yield file


def _send(written: BinaryIO, path: FilePath) -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    descriptor = _descriptor(path)
    with open(path, "ab") if descriptor is None else open(os.dup(descriptor), "wb") as receiver:
        shutil.copyfileobj(written, receiver)


def csv_text(text: str) -> str:
    """Users' text for a CSV cell, marked so that no spreadsheet takes it for a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
