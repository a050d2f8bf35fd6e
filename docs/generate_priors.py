"""Rewrites the tables that end docs/models.md, from priors.py. A test keeps the two equal."""

import inspect
import re
from pathlib import Path

from kalman_estimator import schema
from kalman_estimator.priors import Priors

PAGE = Path(__file__).with_name("models.md")
MARK = "<!-- The rest is made by: ./run exec python docs/generate_priors.py -->\n"
HEADER = "| Prior | Value | Unit | Meaning |\n| --- | --- | --- | --- |\n"


def tables() -> str:
    """A comment in the class begins a new table."""
    keys, text = schema.keys(Priors), ""
    for title, name in re.findall(r"^    (?:# (.*)|(\w+):)", inspect.getsource(Priors), re.M):
        if title:
            text += f"\n### Priors: {title.lower()}\n\n{HEADER}"
        else:
            key = keys[name]
            text += f"| `{name}` | {key.default:g} | {key.rules.unit} | {key.rules.help} |\n"
    return text


def page() -> str:
    written, _ = PAGE.read_text(encoding="utf-8").split(MARK)
    return written + MARK + tables()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
