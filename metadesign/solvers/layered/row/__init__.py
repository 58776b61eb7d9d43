"""Atoms in a row along y, in any stack and with or without a period: coupled by the stack's modes."""
