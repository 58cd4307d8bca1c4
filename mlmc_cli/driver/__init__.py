"""The adaptive algorithm, for any hierarchy of levels. Start with `loop.py`.

This package knows no differential equation, and imports neither SymPy nor Numba.
"""
