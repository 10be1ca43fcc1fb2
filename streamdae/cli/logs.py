"""Logs on standard error: JSON lines for a collector, plain lines for a person."""

import json
import logging
from datetime import UTC, datetime

from streamdae.text import printable

_LOGGERS = ("streamdae", "streamdae_connectors")


class _Formatter(logging.Formatter):
    """Adds the record's `fields`, if it was given any through `extra`."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields, level, message = getattr(record, "fields", {}), record.levelname.lower(), record.getMessage()
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            return json.dumps({"time": time, "level": level, "message": message, **fields, **trace})
        unit = f"{fields['unit']}: " if "unit" in fields else ""
        return "\n".join([f"{time} {level:7} {printable(unit + message)}", *trace.values()])


def log_to_stderr(*, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    for logger in map(logging.getLogger, _LOGGERS):
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.INFO)
