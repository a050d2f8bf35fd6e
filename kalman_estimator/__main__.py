"""`python -m kalman_estimator` is the `kalman-estimator` command."""

import sys

from kalman_estimator.cli.main import main

sys.exit(main())
