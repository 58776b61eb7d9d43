"""Targets, costs, their gradients, and the figures of merit of a design. Nothing here knows how a system is solved."""
