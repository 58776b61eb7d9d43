import platform
import subprocess
import sys

import pytest

STEPS = """
import resource, sys
from metadesign.runtime.machine import keep_freed_memory

def step():
    arrays = [bytearray(b"x") * 2**20 for _ in range(20)]

if sys.argv[1] == "keep":
    keep_freed_memory()
step()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(10):
    step()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it tunes glibc's allocator")
def test_later_steps_reuse_the_pages_of_the_first():
    kept, usual = (int(subprocess.check_output([sys.executable, "-c", STEPS, way])) for way in ("keep", "usual"))
    assert 10 * kept < usual
