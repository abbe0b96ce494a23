"""Converts Python 2 to Python 3, on syntax trees from fissix."""
