"""The executables as separate processes."""

import os
import subprocess
import sys
from pathlib import Path

from support.ros_bench import PATIENCE

ROOT = Path(__file__).parents[2]
OWN_TF = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
ENVIRONMENT = {"PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])}


class Process:
    def __init__(self, folder, node, *arguments):
        code = f"import sys; from kalman_estimator.ros.main import {node}; sys.exit({node}())"
        self._path = folder / f"{len(list(folder.iterdir()))}.log"
        with open(self._path, "w") as log:
            command = [sys.executable, "-c", code, "--ros-args", *map(str, arguments)]
            self.popen = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | ENVIRONMENT
            )

    def log(self):
        return self._path.read_text()

    def stop(self, number):
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE)
