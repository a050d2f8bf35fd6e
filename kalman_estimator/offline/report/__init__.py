"""report.html: a verdict in plain words, then the charts behind it, in one file."""

from kalman_estimator.offline.report.page import write_report

__all__ = ["write_report"]
