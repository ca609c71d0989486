"""Stepwise selection of columns, which is invariant to their correlation and scale."""
