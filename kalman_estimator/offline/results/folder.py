"""Puts a set of results into a folder that may hold an earlier set, and other people's files.

A set has an index, metrics.json or a fleet's summary.json, which lists its files. The index goes
first and comes last, so a folder that has one is whole. Only what an index lists is ever replaced.
Runs that share a folder take turns: call the rest of this module within `turn_at`.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kalman_estimator.errors import InputError
from kalman_estimator.locks import locked
from kalman_estimator.offline.progress import say
from kalman_estimator.scratch import clear_abandoned, scratch_folder

METRICS, FLEET_SUMMARY = "metrics.json", "summary.json"
UNFINISHED = ".unfinished.json"  # lists the files while one set makes way for another
INDEXES = (METRICS, FLEET_SUMMARY, UNFINISHED)

Writer = Callable[[Path], object]


@contextmanager
def turn_at(folder: Path, create: bool = True) -> Iterator[None]:
    """Keeps other runs from changing the folder, or from finding it half changed."""
    if create:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
    with locked(
        folder, on_wait=lambda: say(f"note: Waiting for another run to finish with {folder}.")
    ):
        yield


def check_folder(
    folder: Path,
    names: Collection[str],
    inputs: Collection[Path],
    keep: Collection[str] = (),
    folders: Collection[str] = (),
) -> None:
    """Refuses, before any long work, if writing `names` would harm an input or a stranger."""
    with writing_to(folder):
        ours, place = listed(folder, "files"), folder.resolve()
        doomed = [place / name for name in {*names, *ours} - {*keep}]
        for inner in {*listed(folder, "folders"), *folders}:
            doomed += [place / inner / name for name in listed(folder / inner, "files")]
        for given in map(Path.resolve, inputs):
            if given == place:
                raise InputError(f"--out is the bag {folder} itself. Choose another folder.")
            for path in doomed:
                if given.is_relative_to(path):
                    raise InputError(
                        f"{path} is an input, and would be replaced. "
                        "Choose another folder for --out."
                    )
        for name in names:
            if os.path.lexists(folder / name) and name not in {*ours, *keep}:
                raise InputError(
                    f"{folder / name} exists, and is not from an earlier replay. "
                    "Move it, or choose another folder for --out."
                )
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def publish(
    folder: Path,
    writers: Mapping[str, Writer],
    index_name: str,
    index: dict[str, Any],
    keep: Collection[str] = (),
) -> None:
    """Writes each file, and `index` with their names added. `keep` spares files of the old set."""
    index["files"] = [*writers, index_name]
    with writing_to(folder):
        with scratch_folder(folder) as scratch:
            for name, write in writers.items():
                write(Path(scratch, name))
            write_json(Path(scratch, index_name), index)
            _make_way(folder, keep, index["files"], index.get("folders", ()))
            for name in index["files"]:
                Path(scratch, name).replace(folder / name)
        (folder / UNFINISHED).unlink()


def withdraw(folder: Path, coming_folders: Collection[str]) -> None:
    """Removes a fleet's earlier results. Those in `coming_folders` count as ours from now on."""
    with writing_to(folder):
        _make_way(folder, coming_folders=coming_folders)
        for name in coming_folders:
            _clear(folder / name)


def _make_way(
    folder: Path,
    keep: Collection[str] = (),
    coming: Collection[str] = (),
    coming_folders: Collection[str] = (),
) -> None:
    files, folders = listed(folder, "files") - {*keep}, listed(folder, "folders")
    notes = {"files": sorted({*files, *coming}), "folders": sorted({*folders, *coming_folders})}
    write_json(folder / UNFINISHED, {"format_version": 1, **notes})
    for name in sorted(files - {UNFINISHED}, key=lambda name: name not in INDEXES):
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            _remove_bag(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
    for name in folders - {*coming_folders}:
        _clear(folder / name)


def _clear(folder: Path) -> None:
    """Removes a set of results, and its folder if that leaves it empty."""
    if folder.is_symlink():
        return
    clear_abandoned(folder)
    if listed(folder, "files"):
        _make_way(folder)
        (folder / UNFINISHED).unlink()
        with suppress(OSError):
            folder.rmdir()


def _remove_bag(bag: Path) -> None:
    own = {"metadata.yaml", f"{bag.name}.mcap"}
    for stranger in {file.name for file in bag.iterdir()} - own:
        raise InputError(f"{bag / stranger} is not from a replay. Move it, and run this again.")
    shutil.rmtree(bag)


def listed(folder: Path, key: str) -> set[str]:
    """The plain names under `key` in the folder's indexes."""
    names: set[str] = set()
    for index_name in INDEXES:
        with suppress(OSError, ValueError, LookupError, TypeError):
            index = json.loads((folder / index_name).read_bytes())
            if index["format_version"] and (
                index_name == UNFINISHED or index_name in index["files"]
            ):
                names |= {name for name in index[key] if Path(name).name == name}
    return names - {"", ".."}


def write_json(path: Path, contents: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(contents, indent=2, allow_nan=False) + "\n")


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder for --out."
        ) from None
