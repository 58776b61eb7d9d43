"""The program, with a solve that gets stuck in one call of compiled code."""

import sys

# Like a long call of LAPACK, this one releases the interpreter lock, and is not cut short by a signal.
PROGRAM = """
import ctypes, itertools, sys
from metadesign.cli.app import main
from metadesign.design.objective import Objective

good_solves = int(sys.argv.pop(1))
count = itertools.count()
solve = Objective.solve_cases

def solve_or_stick(*arguments):
    if next(count) == good_solves:
        print("stuck", file=sys.stderr, flush=True)
        ctypes.CDLL(None).pthread_mutex_lock(mutex)
    return solve(*arguments)

mutex = ctypes.create_string_buffer(64)
ctypes.CDLL(None).pthread_mutex_lock(mutex)
Objective.solve_cases = solve_or_stick
main()
"""


def stuck_command_line(good_solves, *arguments):
    return [sys.executable, "-c", PROGRAM, str(good_solves), *map(str, arguments)]
