"""Numbers and quality flags as sources spell them."""

import math
import re
from typing import Literal

QualityCodes = Literal["auto", "opcua", "opcda", "siemens"]

_WORDS = {
    **dict.fromkeys(("true", "on"), 1.0),
    **dict.fromkeys(("false", "off"), 0.0),
    **dict.fromkeys(("null", "none", "unavailable", "unknown"), math.nan),
}
_HEX_CODE = re.compile(r"\(0x([0-9a-fA-F]{1,8})\)")
_LONGEST_NUMBER = 64
_LONGEST_FLAG = 500


def to_number(raw: object) -> float | None:
    """A finite number; NaN where a number is missing; None for what is no signal, such as a label."""
    if raw is None:
        return math.nan
    if isinstance(raw, str):
        text = raw.strip().lower()
        if text in _WORDS:
            return _WORDS[text]
        if "_" in text or len(text) > _LONGEST_NUMBER:
            return None
    elif not isinstance(raw, int | float):
        return None
    try:
        number = float(raw)
    except ValueError:
        return None
    except OverflowError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def is_good(flag: object, codes: QualityCodes = "auto") -> bool:
    """Whether a quality flag says good. No flag does; uncertain and stale do not."""
    if flag is None or isinstance(flag, bool):
        return flag is not False
    if isinstance(flag, str):
        flag = flag[:_LONGEST_FLAG]
        # The prose around an OPC UA code differs between versions of a gateway.
        if code := _HEX_CODE.search(flag):
            return is_good(int(code[1], 16), "opcua")
        text = flag.strip().lower()
        if not text.isdecimal():
            return text in ("", "ok", "true", "valid") or text.startswith(("good", "statusgood"))
        flag = int(text)
    if not isinstance(flag, int | float) or not 0 <= flag < 2**32:
        return False
    number = int(flag)
    if codes == "opcua":
        return number >> 30 == 0
    if codes == "siemens":
        return number in (2, 3)
    # Sparkplug's 500 (stale) has the bits of a good OPC DA code, so the range is tested instead.
    return 192 <= number <= 255 or (codes == "auto" and number == 1)
