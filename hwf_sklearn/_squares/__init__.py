"""Recover x from ``y = |A x|^2``.

``call.py`` leads one call of ``fit``, and ``multistart/schedule.py`` says what runs when.
"""
