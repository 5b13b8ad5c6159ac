"""Text that is not UTF-8: when a guess at its code page is safe, and the error when it is not."""

import codecs
import re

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
    "[a-zà-ÿ][‚„“”‹›¡¿°ºª£€¢¥§¶©®™¼½¾×÷±µ²³†‡•]+[a-zà-ÿ]|[a-z][À-ÖØ-Þ]|[ÒÓÔÕ][A-Z][a-z]|[à-öø-ÿ]{4}"
)
_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80")


class WesternGuess:
    """Holds a text, block by block, to what Western European languages look like."""

    def __init__(self) -> None:
        self._letters: set[str] = set()

    def fits(self, block: bytes) -> bool:
        if block.isascii():
            return True
        text = block.decode(WESTERN, "replace")
        self._letters |= {c.lower() for c in set(text) - _SIGNS if not c.isascii()}
        one_language = any(self._letters <= set(alphabet) for alphabet in _ALPHABETS)
        return one_language and not _UTF8.search(block) and not _UNLIKELY.search(text)


def begins_as_utf8(block: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        return False
    return True


def not_encoded(name: str, line: int, text: bytes | bytearray, at: int, encoding: str) -> Error:
    from charset_normalizer import from_bytes

    guesses = from_bytes(bytes(text[max(0, at - 50_000) : at + 50_000]))
    best = guesses.best()
    # Western text fits many code pages equally well, and this is by far the commonest of them.
    western = best and any(
        WESTERN in g.could_be_from_charset
        and (g.chaos, -g.coherence) <= (best.chaos, 0.02 - best.coherence)
        for g in guesses
    )
    likely = best.encoding if best and not western else WESTERN
    return Error(
        f"{name}, line {line}: byte 0x{text[at]:02X} is not valid {encoding.upper()}.\n"
        f"If this is text, name its encoding (perhaps --encoding {likely}), "
        "or pass over bad bytes with --encoding-errors replace."
    )
