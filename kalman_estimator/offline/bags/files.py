"""Finds the files that make up a bag, and unpacks those that cannot be read where they lie."""

from __future__ import annotations

import re
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags.scanning.streams import PIECE, zstd
from kalman_estimator.yaml_file import read_yaml

METADATA = "metadata.yaml"
STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3|bag|bag\.active)(\.zstd?)?")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
JOURNALS = ("-wal", "-journal")  # SQLite's, which hold what a power loss kept from the database


def bag_root(path: Path) -> Path:
    """The bag's folder, or its lone file."""
    return path.parent if path.name == METADATA else path


def find_files(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """In the order recorded."""
    if not path.exists():
        raise InputError(f"There is no bag at {path}. Check the path.")
    folder = bag_root(path)
    if not folder.is_dir():
        return [path]
    present = {
        file.name: file
        for file in sorted(folder.iterdir(), key=_numbers_in_order)
        if STORAGE_NAME.fullmatch(file.name) and file.is_file()
    }
    if not present:
        inside = sorted(each.parent for each in folder.glob(f"*/{METADATA}"))
        fix = f"Name a bag inside it, such as {inside[0]}." if inside else "Check the path."
        raise InputError(f"{folder} holds no .mcap, .db3 or .bag file. {fix}")
    listed = _listed_names(folder / METADATA)
    if not present.keys() & set(listed):
        # A compressed copy beside its original was still being written.
        files = [file for file in present.values() if file.stem not in present]
        warn(
            f"{folder} has no {METADATA} that lists its files, as after a power loss. "
            f"Reading the {len(files)} found, in order of name."
        )
        return files
    for name in listed:
        if name not in present:
            warn(f"{name} is missing from the bag. The rest is used.")
    return [present[name] for name in listed if name in present]


def unpacked(file: Path, scratch: Path, warn: Callable[[str], None]) -> Path:
    """The file itself, or a plain and complete copy in the folder `scratch`."""
    with file.open("rb") as source:
        compressed = source.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC
    journals = [Path(f"{file}{ending}") for ending in JOURNALS]
    journals = [each for each in journals if each.is_file() and each.stat().st_size]
    if not compressed and not journals:
        return file
    copy = scratch / (file.stem if compressed else file.name)
    try:
        scratch.mkdir()
        if compressed:
            _decompress(file, copy, warn)
        else:
            warn(f"{file.name} was not closed. It is read together with its journal.")
            for each in (file, *journals):
                shutil.copyfile(each, scratch / each.name)
            with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
    except OSError as error:
        raise InputError(
            f"Cannot unpack {file} into {scratch.parent}: {error.strerror}. "
            "Set TMPDIR to a folder with room for it."
        ) from None
    return copy


def _decompress(file: Path, copy: Path, warn: Callable[[str], None]) -> None:
    with zstd.open(file, "rb") as source, copy.open("wb") as target:
        try:
            while piece := source.read1(PIECE):
                target.write(piece)
        except (EOFError, zstd.ZstdError):
            warn(f"{file.name} is cut short or damaged. What can be read of it is used.")


def _listed_names(metadata: Path) -> list[str]:
    try:
        listed = read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(PurePosixPath(name.replace("\\", "/")).name for name in listed))
    except (InputError, LookupError, TypeError, AttributeError):
        return []


def _numbers_in_order(file: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name)
