"""How much the connectors take. Each limit is far above real use, and bounds time or memory."""

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_NESTING = 32
MAX_READINGS = 100_000  # in one message
MAX_ROW_VALUES = 500_000  # in the rows that one message closes, held values included
MAX_NAME_LENGTH = 512
MAX_TAGS = 2_000  # in one unit
MAX_ANNOUNCED = 100_000  # names that one unit remembers from births and metadata
