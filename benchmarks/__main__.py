"""`python -m benchmarks [GROUP ...]` prints the speed and memory table. Keep the machine idle."""

import platform
import sys

from benchmarks import (
    baseline,
    exercise,
    features,
    fits,
    growth,
    kernels,
    methods,
    peers,
    processes,
    rivals,
)
from benchmarks.timing import print_table

modules = kernels, methods, features, processes, growth, fits, exercise, baseline, peers, rivals
groups = [group for module in modules for group in module.GROUPS]
chosen = [group for group in groups if group.__name__ in sys.argv[1:] or len(sys.argv) == 1]
if not chosen:
    sys.exit(f"Choose from: {', '.join(group.__name__ for group in groups)}")
print(f"{platform.machine()}, Python {platform.python_version()}\n")
print_table(line for group in chosen for line in group())
