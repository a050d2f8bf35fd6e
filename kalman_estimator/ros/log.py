"""The node's log. It throttles on a steady clock, because the node's own may stand still."""

from __future__ import annotations

import time
from typing import Any

from kalman_estimator.notices import ERROR, WARN, Notices

DISCOVERY = 2.6  # s that DDS may need, during which silence is no news


class Log(Notices):
    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger
        self.start_grace()

    def say(self, level: int, text: str) -> None:
        # rclpy ties a severity to each line that logs.
        if level == ERROR:
            self._logger.error(text)
        elif level == WARN:
            self._logger.warning(text)
        else:
            self._logger.info(text)

    def throttled(self, key: object, text: str, level: int = WARN) -> bool:
        self.now = time.monotonic_ns()
        return super().throttled(key, text, level)

    def relay(self, notices: Notices) -> None:
        for notice in notices.take():
            self.say(notice.level, notice.text)

    def start_grace(self) -> None:
        self._patient_until = time.monotonic() + DISCOVERY

    @property
    def patient(self) -> bool:
        return time.monotonic() < self._patient_until

    def explain_silence(self, cause: str, detail: str = "") -> None:
        if not self.patient:
            text = f"Nothing is published on odometry/filtered, because {cause}."
            self.throttled(cause, f"{text} {detail}." if detail else text)
