"""Stepwise selection of columns, which does not care how they are correlated or scaled."""
