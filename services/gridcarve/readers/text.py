"""A file's bytes, and the text that they hold."""

import codecs
import re
from difflib import get_close_matches
from pathlib import Path

from gridcarve.errors import InputError

MAX_BYTES = 100_000_000

# UTF-32 comes first, as its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("windows-1252", "replace") for byte in range(0x80, 0x100)}


def locate(folder: Path, name: str, place: str) -> Path:
    """The file that a study names, which may have been typed on Windows: with backslashes, in any letter case."""
    try:
        if (path := folder / Path(name).expanduser()).exists():
            return path
        path = folder / name.replace("\\", "/")
        beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError, RuntimeError):
        raise InputError.at(place, f"{name[:200]!r} cannot be opened. Correct the path.") from None
    if len(same := [file for file in beside if file.casefold() == path.name.casefold()]) == 1:
        return path.with_name(same[0])
    close = get_close_matches(path.name, beside, 1)
    hint = f"Did you mean {close[0]}?" if close else "Paths start from the study file's folder."
    raise InputError.at(place, f"there is no file {path}. {hint}")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            problem = "this is a folder or a device. Name a file." if path.exists() else "there is no such file."
            raise InputError.at(path, problem)
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError.at(
                path, f"the file has {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:.0f} MB. Export less."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError.at(path, f"the file cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(data: bytes, place: object) -> str:
    """The text, with no byte-order mark or code fence, and with every line ended by a line feed alone."""
    encoding = _encoding(data)
    try:
        if encoding == "windows-1252":  # Often for only a few letters, pasted into UTF-8.
            text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError.at(place, f"the file begins as {encoding} text, but is damaged. Save it again.") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError.at(place, "this is not a text file. Save it as text, such as CSV.")
    if not text.strip():
        raise InputError.at(place, "the file is empty.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text


def encoding_notes(data: bytes) -> list[str]:
    return [] if (encoding := _encoding(data)) == "utf-8" else [f"Read as {encoding} text."]


def _encoding(data: bytes) -> str:
    """Legacy code pages all pass for windows-1252: they agree on digits, so a wrong guess can only misspell a name."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "windows-1252"
    return "utf-8"
