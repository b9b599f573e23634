"""From the bytes of a text file to its text."""

from __future__ import annotations

import importlib
import io
import re

from smcpop.data.reading import limits
from smcpop.errors import DataError

_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"PAR1": "a Parquet file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_CODE_PAGES = [f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)]
_SAMPLE = 20_000  # bytes: enough to tell an encoding, and quick on a large file
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_LETTER, _SMALL, _CAPITAL = r"[^\W\d_²³¼½¾¹]", "[a-zªµºß-öø-ÿœšžƒıﬁﬂπ]", "[A-ZÀ-ÖØ-ÞŒŠŽŸΩ]"
_AT_HOME = [  # how well a character beyond ASCII fits a Western language where it stands. The first match counts
    (0.75, rf"[šž]|(?<!{_LETTER})[ŠŽ]"),  # Mac Roman's ö, û, ä and é
    (0.6, r"(?<=[aeiy])[öû]|[öû](?=[aeiy])"),
    (1, r"œ(?=[uil])"),  # elsewhere it is Mac Roman's ú
    (1, rf"à|(?<={_LETTER})[á-ëí-ïñó-öøúûüß]|[á-ëí-ïñó-öøúûüß](?={_LETTER})"),
    (1, rf"(?<!{_LETTER})[À-ËÍ-ÏÑÓ-ÖØÚÛÜŒ](?={_LETTER})|(?<={_CAPITAL})[À-ËÍ-ÏÑÓ-ÖØÚÛÜŒ](?!{_SMALL})"),
    (1, rf"[°²³µ±×‰€£\xa0]|(?<!{_LETTER})[–—‘’“”«»…](?!{_LETTER})"),
    (1, r"’(?=s\b)|(?<=\b[dlDLO])’(?=\w{3})"),  # apostrophes, which in Mac Roman would be í
]


def decompressed(raw: bytes, source: str) -> bytes:
    """Undo gzip, bzip2 or xz, with which R compresses its files, as far as the limit."""
    for start, module in _COMPRESSIONS.items():
        if re.match(start, raw):
            with limits.damage_as(f"{source} is a damaged compressed file", "Save it again"):
                whole = importlib.import_module(module).open(io.BytesIO(raw)).read(limits.MAX_UNZIPPED_BYTES + 1)
            limits.check_size(source, len(whole), limits.MAX_UNZIPPED_BYTES, "unzipped bytes")
            return whole
    return raw


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, str]:
    """Return the text of a file, and its encoding as the notes should give it."""
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise DataError(f"{source} is {kind}. Save the table as CSV or xlsx.")
    known = encoding or _evident_encoding(raw)
    name = known or _guess_code_page(raw)
    try:
        text = raw.decode(name, "strict" if known else "replace")
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"{source}, row {row}: the text is not {name}. Save the file again, as UTF-8.") from None
    except (LookupError, ValueError):
        raise DataError(f'Unknown encoding "{name}". Encodings have names such as utf-8 and cp1252.') from None
    sample = text[:_SAMPLE]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > max(4, len(sample) / 20):
        raise DataError(f"{source} is not a text file in {name}. Save the table as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a"), known or f"{name} (a guess at the encoding)"


def _evident_encoding(raw: bytes) -> str | None:
    for encoding in ("UTF-32-LE", "UTF-32-BE", "UTF-16-LE", "UTF-16-BE"):  # 32 first, as its mark begins with 16's
        text = raw[:_SAMPLE].decode(encoding, "replace")
        if text.startswith("\ufeff") or 2 * len(re.findall(r"[\t-~]", text)) > len(text):  # a table is mostly ASCII
            return encoding
    return "UTF-8" if raw.startswith("\ufeff".encode()) or raw.decode(errors="ignore").encode() == raw else None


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
    fitting = re.finditer("|".join(f"({pattern})" for _, pattern in _AT_HOME), text)
    total = sum(_AT_HOME[found.groups().index(found[0])][0] for found in fitting)
    return total / max(len(re.findall(r"[^\0-\x7f]", text)), 1)
