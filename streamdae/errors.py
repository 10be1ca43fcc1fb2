"""The errors that callers are expected to handle."""


class DataError(ValueError):
    """The rows, names or choices given cannot be used. The message says why."""


class StorageError(ValueError):
    """Saved state is damaged, of another kind, or from a later release."""
