"""Optimisers. Every design that they solve keeps the limits, and their whole state can be stored."""
