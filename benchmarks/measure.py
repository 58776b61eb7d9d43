"""Runs a command, then prints its seconds and peak bytes. It is small: a child's peak starts at its parent's."""

import json
import resource
import subprocess
import sys
import time

start = time.perf_counter()
code = subprocess.run(sys.argv[1:]).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - start, peak]), file=sys.stderr)
sys.exit(code)
