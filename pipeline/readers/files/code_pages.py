"""Text that is not UTF-8: when a guess at its code page is safe, and the error when it is not."""

import codecs
import re
from collections.abc import Mapping, Sequence

from smoothing.errors import Error

WESTERN = "cp1252"

# Read as Windows-1252, text in another code page has letters that no one language mixes, or signs
# and capitals inside its words.
_ALPHABETS = (
    "àáâäæçèéêëíîïñóôöùúûüœ",  # French, and English with its loans
    "àáçèéíïñòóúü",  # Spanish, Catalan
    "àáâãçéêíóôõúü",  # Portuguese
    "àèéìíîòóùú",  # Italian
    "àäéèößü",  # German
    "àäåæéöøü",  # Scandinavian
)
_SIGNS = set("\xa0\xad‘’‚“”„‹›«»–—…·•´¡¿°ºª£€¢¥§¶©®™¼½¾×÷±µ²³†‡")
_UNLIKELY = re.compile(
    "[a-zà-ÿ][‚„“”‹›¡¿°ºª£€¢¥§¶©®™¼½¾×÷±µ²³†‡•]+[a-zà-ž]|[a-z][À-ÖØ-Þ]|[ÒÓÔÕ][A-Z][a-z]|[à-öø-ÿ]{4}"
    # Korean and Chinese take two such bytes for a character.
    r"|[°-º¼-¾][¡-¬®-º¼-ÿ](?<!··)|[¡¿À-Þ][¢-ª¬®-º¼-¾]|[À-Þ][à-ÿ¡¿]|([¡-ÿ])(?!\1)[¡-ÿ\xad]{3}"
    r"|(?<![^\W\d])[»¿-È][¡-ÿ](?![^\W\d])"
)
_LATIN_PAGES = {
    WESTERN: _ALPHABETS,
    "cp1250": ("ąćęłńóśźż", "áäčďéěíľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("âçğıîöşûü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äõöšüž"),
    "mac_roman": _ALPHABETS,
    "cp850": _ALPHABETS,
}
_OTHER_PAGES = (
    *("cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
    *("cp949", "cp932", "euc_jp", "gb18030", "big5"),
)
_SAMPLE_BYTES, _SAMPLED_WORDS, _ENOUGH_BYTES = 1 << 20, 2000, 300
_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80")


class WesternGuess:
    """Checks, block by block, that a text looks like one Western European language."""

    def __init__(self) -> None:
        self._letters: set[str] = set()

    def fits(self, block: bytes) -> bool:
        if block.isascii():
            return True
        text = block.decode(WESTERN, "replace")
        self._letters |= _letters(text)
        one_language = any(self._letters <= set(alphabet) for alphabet in _ALPHABETS)
        return one_language and not _UTF8.search(block) and not _UNLIKELY.search(text)


def begins_as_utf8(block: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        return False
    return True


def encoding_error(name: str, line: int, text: bytes | bytearray, at: int, encoding: str) -> Error:
    """The error for the bad byte text[at]. It suggests an encoding, if one is likely."""
    likely = _likely_code_page(bytes(text[max(0, at - _SAMPLE_BYTES) : at + _SAMPLE_BYTES]))
    how = f"(perhaps --encoding {likely})" if likely else "with --encoding"
    return Error(
        f"{name}, line {line}: byte 0x{text[at]:02X} is not valid {encoding.upper()}.\n"
        f"If this is text, name its encoding {how}, "
        "or pass over bad bytes with --encoding-errors replace."
    )


def _likely_code_page(sample: bytes) -> str | None:
    """The code page in which the non-ASCII words read best as one language, if one stands out.

    ASCII words tell nothing, and in mostly English text they would outweigh the others.
    """
    words = [word for word in sample.split() if not word.isascii()][:_SAMPLED_WORDS]
    text = b" ".join(word for word in words if not begins_as_utf8(word + b" "))
    if len(text) <= len(b" ".join(words)) // 2:  # it is UTF-8 with some bad bytes
        return None
    if page := _latin_page(text, _LATIN_PAGES) or _korean_page(text) or _other_page(text):
        return page
    return _latin_page(text, {WESTERN: ["".join(_ALPHABETS)]})  # names from several languages


def _latin_page(text: bytes, pages: Mapping[str, Sequence[str]]) -> str | None:
    """The first code page in which nearly all the words have the letters of one language."""
    for page, alphabets in pages.items():
        words = text.decode(page, "replace").split(" ")
        likely = [_letters(word) for word in words if not _UNLIKELY.search(word)]
        fitting = max(sum(own <= set(alphabet) for own in likely) for alphabet in alphabets)
        if fitting >= 0.95 * len(words):
            return page
    return None


def _korean_page(text: bytes) -> str | None:
    """Read as Korean, Chinese and Japanese text has many characters that are not Hangul."""
    letters = [c for c in text.decode("euc_kr", "replace") if not c.isascii() and c not in _SIGNS]
    hangul = sum("가" <= letter <= "힣" for letter in letters)
    return "cp949" if hangul >= max(0.9 * len(letters), 4) else None


def _other_page(text: bytes) -> str | None:
    from charset_normalizer import from_bytes

    sample = b" ".join([text] * (_ENOUGH_BYTES // len(text) + 1))  # it judges no short text
    guesses = list(from_bytes(sample, cp_isolation=list(_OTHER_PAGES), threshold=0.1))
    merits = [(guess.chaos, -guess.coherence) for guess in guesses]
    return guesses[0].encoding if guesses and merits[0] not in merits[1:] else None


def _letters(text: str) -> set[str]:
    return {c.lower() for c in set(text) - _SIGNS - {"İ"} if not c.isascii()}
