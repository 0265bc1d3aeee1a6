"""Replace one set of result files by another: all of them or none, and never a file of the user's."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gridcarve.errors import InputError


def check_writable(directory: Path) -> None:
    """Refuse a folder that cannot take results, without creating it."""
    nearest = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError.at(nearest, "is not a folder, so results cannot go there. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError.at(nearest, "may not be written to. Choose another folder.")


@contextmanager
def replacing(directory: Path, kind: str) -> Iterator[Path]:
    """Yield an empty folder to write into. If all goes well, its files replace the last result of this kind.

    A checksum list remembers what was written, so that a leftover is removed only if it is ours and unchanged.
    """
    check_writable(directory)
    record = Path(f".{kind}.sha256")
    with ExitStack() as cleanup:
        if not directory.exists():
            directory.mkdir(parents=True, exist_ok=True)
            cleanup.callback(_remove_if_empty, directory)
        scratch = cleanup.enter_context(tempfile.TemporaryDirectory(dir=directory, prefix=".gridcarve-"))
        new, old = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        yield new
        names = sorted(path.relative_to(new) for path in new.rglob("*") if path.is_file())
        stale = _leftovers(directory, record, names)
        (new / record).write_text("".join(f"{_sha256(new / name)}  {name.as_posix()}\n" for name in names), "utf-8")
        _swap(directory, new, old, [*names, record], stale)
    for folder in {name.parent for name in stale} - {Path()}:
        _remove_if_empty(directory / folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _leftovers(directory: Path, record: Path, replaced: list[Path]) -> list[Path]:
    if not (directory / record).is_file():
        return []
    lines = (line.partition("  ") for line in (directory / record).read_text("utf-8", "replace").splitlines())
    written = {Path(name): checksum for checksum, _, name in lines}
    return [
        name
        for name, checksum in written.items()
        if name not in replaced
        and (path := directory / name).is_file()
        and path.resolve().is_relative_to(directory.resolve())
        and _sha256(path) == checksum
    ]


def _swap(directory: Path, new: Path, old: Path, names: list[Path], stale: list[Path]) -> None:
    """Old files leave before new ones arrive, so that the two are never mixed. A failure undoes every move."""
    for name in names:
        if (directory / name).is_dir():
            raise InputError.at(directory / name, "is a folder, where a result file must go. Move it away.")
    leaving = [(directory / name, old / name) for name in (*stale, *names) if os.path.lexists(directory / name)]
    with ExitStack() as undo:
        for source, target in leaving + [(new / name, directory / name) for name in names]:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
