"""Convert between the user's units and normalised ones.

In those, y has mean 1 and each column of X has mean square 1.
"""
