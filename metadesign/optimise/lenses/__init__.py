"""Lenses as they are usually drawn, from a library of periodic cells. Start at `library.py`."""
