"""Bodies in a row along y, in any stack and with or without a period, coupled by the stack's modes.

Start at `sweep`, which solves a `scene`. `closure` adds the other cells of a period, and `field` is the solution.
"""
