"""Turning a file's bytes into text."""

import codecs
import re
import unicodedata

UNDECODABLE = "\ufffd"
# UTF-32 comes first because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 1 << 18
# Tense initial consonants, and final ones other than k, n, l, m, p and ng.
_RARE_SOUND = re.compile(
    "[\u1101\u1104\u1108\u110a\u110d"
    "\u11a9\u11aa\u11ac-\u11ae\u11b0-\u11b6\u11b9-\u11bb\u11bd-\u11c2]"
)
_FREQUENT_EXCEPTIONS = "있없않했었았겠많좋높낮값같받첫못것옷닭짜쓰또때끼끔뼈빵쌀쁨쪽"


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """A text file in UTF-8, with U+FFFD wherever it cannot be decoded.

    Broken text is thus an error only in the columns that are used.
    """
    encoding = encoding or _unicode_encoding(content)
    if encoding is None:
        try:
            if not content.isascii():
                content.decode("utf-8")
            return content
        except UnicodeDecodeError as error:
            start = max(0, error.start - _SAMPLE_BYTES // 2)
            encoding = _guess_encoding(content[start : start + _SAMPLE_BYTES], notes)
    return content.decode(encoding, errors="replace").removeprefix("\ufeff").encode()


def decode_field(field: bytes, encoding: str) -> tuple[str, bool]:
    """A value of fixed width, and whether it ends in part of a character, which is left out."""
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    return decoder.decode(field), bool(decoder.getstate()[0])


def encoding_of_fields(fields: list[bytes], declared: str | None, notes: list[str]) -> str:
    """The encoding of those values of a binary file that are not ASCII."""

    def fits(encoding: str) -> bool:
        text = "".join(decode_field(field, encoding)[0] for field in fields)
        return UNDECODABLE not in text and not text.isascii()

    if not fields:
        return "utf-8"
    try:
        declared = codecs.lookup(declared or "").name
    except LookupError:
        declared = None
    # Programs declare a Western code page by default, and any bytes fit one.
    western = declared in ("cp1252", "iso8859-1")
    if declared and not western and fits(declared):
        return declared
    if fits("utf-8"):
        return "utf-8"
    if _is_korean(" ".join(decode_field(field, "cp949")[0] for field in fields)):
        return _noted("cp949", notes)
    if declared and western and fits(declared):
        return declared
    return _guess_encoding(b" ".join(fields)[:_SAMPLE_BYTES], notes)


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_encoding(sample: bytes, notes: list[str]) -> str:
    """The encoding that makes plausible text of the sample; "ascii" if none does."""
    letters = re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", errors="replace"))
    if letters.count(UNDECODABLE) <= len(letters) / 2:
        return "utf-8"
    if _is_korean(sample.decode("cp949", errors="replace")):
        return _noted("cp949", notes)
    # Western text has accents one or two at a time; other scripts have long runs of high bytes.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) > 2 for run in runs) <= len(runs) / 20:
        return _noted("cp1252", notes)
    return "ascii"


def _noted(encoding: str, notes: list[str]) -> str:
    notes.append(f"The file is not UTF-8; read it as {encoding} (--encoding overrides).")
    return encoding


def _is_korean(text: str) -> bool:
    """Whether the letters read as Korean, which those of another code page rarely do."""
    letters = [char for char in re.findall(r"[^\x00-\x7f]", text) if char.isalpha()]
    inside_latin_words = len(re.findall("[A-Za-z][가-힣][A-Za-z]", text))
    everyday = sum(map(_is_everyday_syllable, letters)) - inside_latin_words
    return everyday >= 0.8 * len(letters) and everyday > text.count(UNDECODABLE)


def _is_everyday_syllable(char: str) -> bool:
    # EUC-KR holds the 2,350 usual syllables in two bytes each, and spells the others out.
    if not "가" <= char <= "힣" or len(char.encode("euc_kr")) > 2:
        return False
    sounds = unicodedata.normalize("NFD", char)
    return char in _FREQUENT_EXCEPTIONS or not _RARE_SOUND.search(sounds)
