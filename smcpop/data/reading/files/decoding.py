"""From the bytes of a text file to its text."""

from __future__ import annotations

import codecs
import importlib
import io
import re

from smcpop.data.reading import limits
from smcpop.errors import DataError

_MARKS = [  # UTF-32 first, because its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
]
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"PAR1": "a Parquet file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_CODE_PAGES = [f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)]
_SAMPLE = 20_000  # bytes: enough to tell an encoding, and quick on a large file
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_WESTERN_LETTERS = "àáâãäåæçèéêëíîïñóôõöøúûüßœ"


def decompressed(raw: bytes, source: str) -> bytes:
    """Undo gzip, bzip2 or xz, with which R compresses its files, as far as the limit."""
    for start, module in _COMPRESSIONS.items():
        if re.match(start, raw):
            try:
                with importlib.import_module(module).open(io.BytesIO(raw)) as file:
                    whole = file.read(limits.MAX_UNZIPPED_BYTES + 1)
            except Exception as error:  # each module has errors of its own
                raise DataError(f"{source} is a damaged compressed file ({error}). Save it again.") from error
            limits.check_size(source, len(whole), limits.MAX_UNZIPPED_BYTES, "unzipped bytes")
            return whole
    return raw


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, str]:
    """Return the text of a file, and its encoding as the notes should give it."""
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise DataError(f"{source} is {kind}. Save the table as CSV or xlsx.")
    known = encoding or _evident_encoding(raw)
    if known:
        text, label = _decoded(raw, source, known), known
    else:
        guess = _guess_code_page(raw)
        text, label = raw.decode(guess, "replace"), f"{guess} (a guess; if names look wrong, pass --encoding)"
    sample = text[:_SAMPLE]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > max(4, len(sample) / 20):
        raise DataError(f"{source} is not a text file in {known or guess}. Save it as CSV or xlsx, or pass --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a"), label


def _decoded(raw: bytes, source: str, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, row {row}: the text is not {encoding}. Name its encoding with --encoding."
        ) from None
    except (LookupError, ValueError):
        raise DataError(f'Unknown encoding "{encoding}". Give --encoding a name such as utf-8 or cp1252.') from None


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # A table is mostly digits and separators, which in UTF-16 each have one zero byte.
    even, odd = raw[:_SAMPLE:2], raw[1:_SAMPLE:2]
    for zeros, others, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "UTF-8"


def _guess_code_page(raw: bytes) -> str:
    """Guess a legacy encoding. They agree on digits and separators, so a wrong guess can only garble words."""
    # Detectors go astray on the few accented letters of a Western table. Other scripts come in longer runs.
    if not re.search(rb"[\x80-\xff]{3}", raw):
        sample = raw[: 10 * _SAMPLE]
        windows, mac = (_plausibility(sample.decode(each, "replace")) for each in ("cp1252", "mac_roman"))
        has_mac_line_ends = b"\r" in sample and b"\n" not in sample
        if mac > 0.5 and (mac > windows or (mac == windows and has_mac_line_ends)):
            return "mac_roman"
        if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):  # which cp1252 lacks
            return "cp1252"
    import charset_normalizer

    words = b" ".join(dict.fromkeys(re.findall(rb"[^\x00-\x40]+", raw[: 10 * _SAMPLE])))
    best = charset_normalizer.from_bytes(words, cp_isolation=[*_CODE_PAGES, "gb18030"]).best()
    return best.encoding if best else "cp1252"


def _plausibility(text: str) -> float:
    """Return the share of the characters beyond ASCII that stand where a Western language would have them."""
    text = re.sub(r"’(?=s\b)|(?<=\b[dlDLO])’(?=\w{3})", "°", text)  # apostrophes, which in Mac Roman would be í
    scores = [_fits(*found.groups()) for found in re.finditer(r"(?s)(?<=(.))([^\0-\x7f])(?=(.))", f" {text} ")]
    return sum(scores) / max(len(scores), 1)


def _fits(before: str, character: str, after: str) -> float:
    """Score a character between its neighbours: 1 if it is at home, 0 if not, and between where that is open."""
    if character in "šžŠŽ":  # Mac Roman's ö, û, ä and é
        return 0.75 * (character.islower() or not before.isalpha())
    if character in "öû" and {before, after} & set("aeiy"):
        return 0.6
    if character == "œ":  # Mac Roman's ú
        return float(after in "uil")
    if character in _WESTERN_LETTERS:
        return float(before.isalpha() or after.isalpha() or character == "à")
    if character.lower() in _WESTERN_LETTERS:
        return float(after.isalpha() and not before.isalpha() or before.isupper() and not after.islower())
    return float(
        character in "°²³µ±×‰€£\xa0" or (character in "–—‘’“”«»…" and not (before.isalpha() or after.isalpha()))
    )
