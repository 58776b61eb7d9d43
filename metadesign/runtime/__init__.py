"""Compiling, BLAS, threads, ranks, the machine and files. Nothing here knows of light."""
