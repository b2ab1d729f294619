"""Turning the bytes of a text file into text, in the encoding that is given, marked or likeliest."""

import codecs
import re
import unicodedata

from volsim.data import vocabulary
from volsim.data.grid import FileReport

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN, _CENTRAL_EUROPEAN, _CYRILLIC = "cp1252", "cp1250", "cp1251"
# Each East Asian code page, with the spans of its punctuation and of its characters in common use.
_COMMON_CODES = {
    "cp932": ((0x8140, 0x8396), (0x889F, 0x9872)),
    "cp949": ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)),
    "gbk": ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)),
    "big5": ((0xA140, 0xA343), (0xA440, 0xC67E)),
}
_CODE_PAGES = (_WESTERN, _CENTRAL_EUROPEAN, _CYRILLIC, *_COMMON_CODES)  # on a tie, the first wins
_SAMPLE_BYTES = 100_000
_SAMPLE_CELLS = 500
_LONGEST_NAME = 200  # characters
_UNDECODABLE = "\ufffd"
_SIGNS = (  # those that may stand next to a letter
    "\u00a0\u00a7\u00a9\u00ae\u00b0\u00b1\u00b7\u20ac\u2116\u2122"
    "\u00ab\u00bb\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2022\u2026"
)
# Names that differ from their Western misreading only in an accent, which the vocabulary ignores.
_ACCENTED_NAMES = {"zamknięcie", "dzień", "wartość", "závěr", "závěrečná", "změna", "měna", "čas"}
_KNOWN_NAMES = (
    vocabulary.DATE_NAMES
    | vocabulary.TICKER_NAMES
    | vocabulary.PRICE_FIELDS
    | vocabulary.VALUE_NAMES
)


def decode(content: bytes, encoding: str | None, file_report: FileReport) -> str:
    """Return a file's text with Unix line endings. The encoding is detected if none is given."""
    encoding = encoding or find_encoding(content, file_report)
    file_report.inferred["encoding"] = encoding
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        file_report.doubt = ""  # the message gives the same advice
        raise file_report.error(f"this is not {encoding} text; set data.encoding", line) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise file_report.error(
            "this is not text, Parquet, Arrow or a workbook; is it the right file?"
        )
    # The look-behind keeps a long run of carriage returns from taking quadratic time.
    return re.sub(r"\r(?<!\r\r)\r*+\n", "\n", text).replace("\r", "\n") if "\r" in text else text


def find_encoding(content: bytes, file_report: FileReport) -> str:
    """Return the encoding that a byte order mark declares, or else the likeliest one."""
    return _marked_encoding(content) or _unmarked_encoding(content, file_report)


def _marked_encoding(content: bytes) -> str | None:
    return next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )


def _unmarked_encoding(content: bytes, file_report: FileReport) -> str:
    """Detect UTF-16 and UTF-8, or else choose a code page, with a warning.

    The code page is the one that shows the most known column names, and then the fewest
    characters that text in its languages would hardly have.
    """
    head = content[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        # In UTF-16, every other byte of ASCII text is zero.
        if high_bytes.count(0) > 0.4 * len(head):
            return name
    try:
        content.decode()
    except UnicodeDecodeError as error:
        start = max(0, error.start - _SAMPLE_BYTES // 2)
    else:
        return "utf-8"
    if b"\0" in head:
        return "latin-1"  # binary, which is refused once decoded
    cells = _sample_cells(content, start)
    ranks = {code_page: _rank(cells, code_page) for code_page in _CODE_PAGES}
    code_page = max(ranks, key=lambda name: ranks[name])
    file_report.warn(f"not UTF-8, so read as {code_page}; set data.encoding if a name looks wrong")
    if code_page != _WESTERN and not ranks[code_page][1]:
        file_report.doubt = f"it was read as {code_page}; set data.encoding if that is wrong"
    return code_page


def _sample_cells(content: bytes, start: int) -> list[bytes]:
    """Return some distinct cells that are not ASCII. No code page has a separator in a character."""
    cells = re.split(rb'[,;\t\r\n"]', content[start : start + _SAMPLE_BYTES])
    first, stop = (1 if start else 0), (-1 if start + _SAMPLE_BYTES < len(content) else None)
    return [cell for cell in dict.fromkeys(cells[first:stop]) if not cell.isascii()][:_SAMPLE_CELLS]


def _rank(cells: list[bytes], code_page: str) -> tuple[bool, int, int]:
    """Return whether the cells decode, the known names among them, and minus their odd bytes."""
    texts = [cell.decode(code_page, "replace") for cell in cells]
    decodes = not any(_UNDECODABLE in text for text in texts)
    texts = [text[:_LONGEST_NAME] for text in texts]
    oddities = [_odd_bytes(text, code_page) for text in texts]
    known = sum(_is_known(text) for text, odd in zip(texts, oddities, strict=True) if not odd)
    return decodes, known, -sum(oddities)


def _is_known(name: str) -> bool:
    """Tell whether a cell is a known column name, in which the code page has a say."""
    if name.strip().lower() in _ACCENTED_NAMES:
        return True
    letters = vocabulary.word(name)
    # A Latin name is known under any accents, so it would count for the wrong code page too.
    return letters in _KNOWN_NAMES and not letters.isascii()


def _odd_bytes(text: str, code_page: str) -> int:
    """Return how many bytes of a cell stand for what the code page's languages hardly have."""
    if code_page in _COMMON_CODES:
        codes = (letter.encode(code_page, "replace") for letter in text if not letter.isascii())
        return sum(len(code) for code in codes if not _is_common(code, code_page))
    words = re.findall(rf"[^\x00-\x40\x5b-\x60\x7b-\x7f{_SIGNS}]+", text)
    return sum(
        sum(not letter.isascii() for letter in word)
        for word in words
        if not _is_plausible(word, code_page)
    )


def _is_common(code: bytes, code_page: str) -> bool:
    # GBK and cp949 keep their rare characters among the codes with a low second byte.
    if code_page in ("gbk", "cp949") and code[-1] < 0xA1:
        return False
    return any(low <= int.from_bytes(code) <= high for low, high in _COMMON_CODES[code_page])


def _is_plausible(word: str, code_page: str) -> bool:
    """Tell whether a run of letters and other characters can be a word under an alphabet's code page."""
    if len(word) == 1 or re.fullmatch("[A-Za-z]+[\u00a3\u00a5\u00b2\u00aa\u00ba]?", word):
        return True
    regular_case = word.isupper() or word[1:].islower()
    if code_page == _CYRILLIC:
        return regular_case and bool(
            re.fullmatch("[\u0410-\u044f\u0401\u0451\u0404\u0454\u0406\u0456\u0407\u0457]+", word)
        )
    is_latin = all(unicodedata.name(letter, "").startswith("LATIN") for letter in word)
    has_plain_letter = any(map(str.isascii, word))
    return is_latin and has_plain_letter and (regular_case or not re.search("[^A-Za-z]{2}", word))
