"""Waiting for a condition, with a deadline that a loaded machine can meet."""

import time

DEADLINE = 60.0


def wait_until(condition, what="the condition", deadline=DEADLINE):
    """Poll until `condition()` is true, and return its value."""
    end = time.monotonic() + deadline
    while not (value := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"waited {deadline:g} s for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value
