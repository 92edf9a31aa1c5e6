"""From bytes to text."""

import codecs
import re

from mususie_ppl.errors import InputError

GUESSED = "is not UTF-8 and was read as Windows-1252"

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# An encoding is told from the start of a file, so that a large one costs no more.
_SAMPLE_BYTES, _SAMPLE_LINES = 4096, 200


def decode(data: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError as error:
        raise InputError(f"--encoding {encoding!r} is not a text encoding. Try utf-8 or cp1252.") from error
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            remedy = (
                "Retype that line, and save the file in the UTF-8 encoding."
                if marked
                else "Name its encoding with --encoding."
            )
            raise InputError(f"{source}, line {line} is not valid {known} text. {remedy}") from error
        if (not data[: error.start].isascii() or _is_mostly_utf8(data)) and b"\0" not in data:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line} is not UTF-8, though other text in the file is. "
                "Retype its accented letters or stray bytes and save the file as UTF-8, or give --encoding."
            ) from error
        text = _decode_legacy(data, source, notes)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}, line {line} holds a zero byte, so the file is binary or damaged. "
            "Save the table as CSV, .xlsx or Parquet, or give its --encoding."
        )
    return text


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the bytes that are not UTF-8 are strays among letters that are, which is rare by chance."""
    text = data.decode("utf-8", "replace")
    strays = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays


def _unmarked_utf16(data: bytes) -> str | None:
    """A table is mostly ASCII, so in UTF-16 every other byte is zero."""
    even, odd = data[0:_SAMPLE_BYTES:2], data[1:_SAMPLE_BYTES:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 2 * low.count(0) < len(low):
            return name
    return None


def _decode_legacy(data: bytes, source: str, notes: list[str]) -> str:
    """Windows-1252 where the text looks Western; otherwise a refusal with a detector's suggestion.

    A few names among many digits are too little for a detector to be trusted, so it only advises.
    """
    text = data.decode("cp1252", "replace")
    if "\0" in text:
        return text
    lines = [(number, line) for number, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    sample = b"\n".join(line for _, line in lines[:_SAMPLE_LINES])
    if "\ufffd" in text or re.search(rb"[\xa1-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(b" ".join(re.findall(rb"[^\s,;\d.]{2,}", sample))).best()
        hint = f" (it may be {guess.encoding})" if guess else ""
        raise InputError(
            f"{source}, line {lines[0][0]} is neither UTF-8 nor Western European text{hint}. "
            "Name the encoding with --encoding, or save the file as UTF-8."
        )
    word = next(word for word in re.split(rb'[,;\t"]', lines[0][1]) if not word.isascii())
    notes.append(
        f"{source} {GUESSED}: line {lines[0][0]} has "
        f"{word.decode('cp1252')[:50]!r}. If that looks wrong, give --encoding."
    )
    return text
