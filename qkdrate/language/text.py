"""From bytes, as editors and spreadsheets save them, to text."""

import codecs
import re
from pathlib import Path

from qkdrate.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPACES = re.compile("[\t\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_LINE_ENDS = re.compile("\r+\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


def read_limited(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > limit:
        raise InputError(f"the file is larger than {limit // 10**6} MB, the limit.")
    return data


def encodings_of(data: bytes) -> list[str]:
    """Follow a byte-order mark. Without one, recognise UTF-16 and UTF-8, else Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) // 4:
        big_endian = data[:200:2].count(0) > data[1:200:2].count(0)
        encodings = ["utf-16-be" if big_endian else "utf-16-le"]
    return encodings or ["utf-8", "cp1252"]


def decode(data: bytes, file: str) -> str:
    for encoding in encodings_of(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    raise InputError(
        "this is not UTF-8, UTF-16 or Windows-1252 text. Save the file as UTF-8.", file, line
    )


def tidy(text: str, file: str) -> str:
    """Remove the differences that a reader cannot see, and that YAML would reject or misread."""
    text = _INVISIBLE.sub("", _LINE_ENDS.sub("\n", text.rstrip("\x1a\x00")))
    if control := _CONTROL.search(text):
        raise InputError(
            f"the control character U+{ord(control[0]):04X} cannot appear in a text file. "
            "Remove it, or save the file as plain UTF-8.",
            file,
            _line(text, control.start()),
        )
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tabbed and re.search(r"^ [ \t]*[^\s#]", text, re.MULTILINE):
        # A tab's width is unknown, so these lines could nest in more than one way.
        raise InputError(
            "this line is indented with a tab, and others with spaces. Indent with spaces only.",
            file,
            _line(text, tabbed.start()),
        )
    text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE)
    return re.sub(r"^( *)[−–](?= )", r"\1-", _SPACES.sub(" ", text), flags=re.MULTILINE)


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
