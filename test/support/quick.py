"""Which tests `--quick` runs. It goes by their imports, so that no list needs keeping."""

import ast
import functools
from pathlib import Path

ROOT = Path(__file__).parents[2]
HELPER_FOLDERS = (ROOT / "test", ROOT / "benchmarks")
# Time goes on drives: making them, estimating them, or playing them over DDS.
SLOW = (
    "kalman_estimator.sim",
    "kalman_estimator.estimator.engine",
    "kalman_estimator.estimator.fusion",
    "kalman_estimator.offline.bags",
    "kalman_estimator.ros",
    "rclpy",
)


def is_quick(item):
    return bool(item.get_closest_marker("quick")) or not imports_something_slow(item.path)


@functools.cache
def imports_something_slow(path):
    """Itself, or through a helper."""
    for name in imported_names(path):
        if any(f"{name}.".startswith(f"{slow}.") for slow in SLOW):
            return True
        file = f"{name.replace('.', '/')}.py"
        helpers = [folder / file for folder in (path.parent, *HELPER_FOLDERS)]
        if any(helper.exists() and imports_something_slow(helper) for helper in helpers):
            return True
    return False


def imported_names(path):
    """`from a import b` gives both a and a.b, as either can be the module."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
