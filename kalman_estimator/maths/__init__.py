"""Functions over arrays. NumPy runs them as they are, and Numba compiles the same source."""
