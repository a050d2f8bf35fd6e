"""Text that is safe to print."""


def printable(text: str) -> str:
    """A name from a bag must not be able to steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
