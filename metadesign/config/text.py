"""Text files as editors and spreadsheets save them."""

import json
import re
from pathlib import Path

from metadesign.config import caps
from metadesign.errors import InputError

# Python's "surrogateescape" keeps a byte that is not Unicode as U+DC00 plus its value. Such a byte is Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Text that is pasted from a paper or a web page holds spaces and marks that cannot be seen.
_SPECIAL_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_ZERO_WIDTH = "\ufeff\u200b"
_TO_PLAIN_SPACES = str.maketrans(_SPECIAL_SPACES, " " * len(_SPECIAL_SPACES), _ZERO_WIDTH)
_DOS_END_OF_FILE = "\x1a"
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LONGEST_QUOTE = 40  # characters, so that a message stays on a line or two


def read_bytes(path: Path, limit: int = caps.FILE_BYTES) -> bytes:
    """The content of a file. Raises InputError if it cannot be read, or holds more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit >> 20} MB")
    return content


def decode(content: bytes, name: str) -> str:
    """The text of the file called `name`, with plain spaces and Unix line ends."""
    try:  # YAML tells UTF-8 from UTF-16 by the same rule as JSON
        text = content.decode(json.detect_encoding(content), "surrogateescape").translate(_WINDOWS_1252)
    except UnicodeDecodeError:
        raise InputError(f"{name}: this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8") from None
    text = re.sub("\r\n?", "\n", plain_spaces(text)).rstrip(_DOS_END_OF_FILE)
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {line}: control character {control.group()!r}; is this a text file?")
    return text


def plain_spaces(text: str) -> str:
    """The text with ordinary spaces in place of typographic ones, and without marks of zero width."""
    return text.translate(_TO_PLAIN_SPACES)


def shortened(value: object) -> str:
    """The value in quotes, cut to a length that suits a message."""
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return repr(text)
