"""A setting that names a time zone."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator


def _checked_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("must be a time zone's name, such as UTC or Europe/Berlin") from None
    return name


ZoneName = Annotated[str, AfterValidator(_checked_zone)]
