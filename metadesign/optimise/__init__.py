"""The search for the best design; start at `driver.py`. Every design that it solves keeps the limits."""
