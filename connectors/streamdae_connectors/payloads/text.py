"""A payload's bytes as text or as a JSON document."""

import codecs
import re

from pydantic_core import from_json

from streamdae_connectors.limits import MAX_NESTING
from streamdae_connectors.payloads.errors import PayloadError, check_nesting

# A string is matched whole, closed or not, so that words inside it stay and the scan is linear.
_STRING_OR_NAN = re.compile(
    r'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE | re.DOTALL
)


def to_text(payload: bytes) -> str:
    """Small devices send Latin-1, Windows tools a byte order mark, and C programs the closing NUL."""
    try:
        is_utf16 = payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = payload.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = payload.decode("latin-1")
    return text.strip(" \t\r\n\0")


def parse_json(text: str) -> object:
    """JSON, also with the `nan` and `inf` that C's printf writes."""
    try:
        return from_json(_STRING_OR_NAN.sub(lambda match: match[1] or "null", text))
    except ValueError as error:
        if "recursion limit" in str(error):
            check_nesting(MAX_NESTING + 1)
        raise PayloadError(f"the message is not valid JSON: {error}") from None
