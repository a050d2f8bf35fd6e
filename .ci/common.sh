# shellcheck shell=bash
# Sourced by every stage. Starts it in $root, with a $scratch folder that goes when it ends.
set -euo pipefail
root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$root"

export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
export PIP_NO_COMPILE=0 # pip reads this backwards: do not compile modules that are never imported
unset PYTHONDONTWRITEBYTECODE # or each process would compile those that it imports again

# The tests that wait on other processes in real time. `live` runs them, and `test` the rest.
# shellcheck disable=SC2034
live_tests=(test/ros test/demo test/launch_files test/report/test_report_in_browser.py)

# Shows a command's output only if it fails.
quietly() {
    "$@" >"$scratch/log" 2>&1 || { tail -n 60 "$scratch/log" && return 1; }
}

# A Python that the ROS 2 wheels support: the one that ./run made its venv from.
base_python() {
    "$root/run" exec python -c 'import os, sys; print(os.path.realpath(sys.executable))'
}
