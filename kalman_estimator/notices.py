"""What the user should be told, without flooding their log."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

OK, WARN, ERROR = 0, 1, 2  # as in diagnostic_msgs
REPEAT_AFTER = 30_000_000_000  # ns
MOST_UNREAD = 1000


class Notice(NamedTuple):
    time: int
    level: int
    text: str


class Notices:
    """A `key` names the kind of notice. It must come from a bounded set, never from a message."""

    def __init__(self) -> None:
        self.now = 0
        self._unread: deque[Notice] = deque(maxlen=MOST_UNREAD)
        self._said_at: dict[object, int] = {}

    def say(self, level: int, text: str) -> None:
        self._unread.append(Notice(self.now, level, text))

    def once(self, key: object, text: str, level: int = WARN) -> None:
        if key not in self._said_at:
            self.throttled(key, text, level)

    def throttled(self, key: object, text: str, level: int = WARN) -> bool:
        """Whether it was said, and not held back."""
        if key in self._said_at and abs(self.now - self._said_at[key]) < REPEAT_AFTER:
            return False
        self._said_at[key] = self.now
        self.say(level, text)
        return True

    def take(self) -> list[Notice]:
        unread = list(self._unread)
        self._unread.clear()
        return unread
