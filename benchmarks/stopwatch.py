"""Times warm calls of whichever `mlmc_cli` is on the path. A job is a line of JSON on stdin."""

import json
import sys
import time

import mlmc_cli

for line in sys.stdin:
    study, spec = json.loads(line)
    started = time.perf_counter()
    try:
        getattr(mlmc_cli.load(spec, workers=1), study)()
    except mlmc_cli.MlmcError:
        print("nan", flush=True)
    else:
        print(time.perf_counter() - started, flush=True)
