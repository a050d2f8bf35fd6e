"""report.html: a verdict in plain words, then the charts behind it, in one file."""
