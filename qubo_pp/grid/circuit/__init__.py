"""A grid in per unit: its equations, the cases it is run in, its readings and their limits."""
