"""What the nodes and the command line share as programs. It must not import NumPy."""

import os

BAD_INPUT = 2  # exit status


def limit_blas_threads() -> None:
    """Call it before NumPy loads. The matrices are tiny: a pool of threads would only spin."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
