"""Users' text, made safe to print."""


def printable(text: object) -> str:
    """With control characters spelled out, so that a name cannot move the cursor or ring the bell."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))
