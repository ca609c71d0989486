"""Stepwise selection of columns on a beam of supports, which both searches use."""
