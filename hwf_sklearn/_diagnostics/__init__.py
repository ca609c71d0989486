"""Rank the candidates, and judge the best. The true signal is never seen."""
