"""One script for each claim, with its peers in the same run. ``python -m benchmarks`` runs them all."""

import os

os.environ["OMP_NUM_THREADS"] = "2"  # Before any peer is loaded.
