"""Fit y as a sum of curves of sparse fields, ``g1(X b1) + g2(X b2) + ...``.

That is projection pursuit, with a few columns in each field. Read ``fit.py`` for the model and its
description length, and then ``search.py``.
"""
