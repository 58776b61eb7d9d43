"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from metadesign.config import caps
from metadesign.errors import InputError

_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ") | dict.fromkeys(map(ord, "\ufeff\u200b"))


def read_bytes(path: Path, limit: int = caps.FILE_BYTES) -> bytes:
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
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in content[:2] and content.count(0) > len(content) // 4:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = re.sub("\r\n?", "\n", plain_spaces(text)).rstrip("\x1a")
        if control := re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f]", text):
            line = text.count("\n", 0, control.start()) + 1
            raise InputError(f"{name}, line {line}: control character {control.group()!r}; is this a text file?")
        return text
    raise InputError(f"{name}: this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def plain_spaces(text: str) -> str:
    return text.translate(_SPACES)


def shortened(value: object) -> str:
    """For quoting in a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")
