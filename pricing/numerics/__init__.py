"""Solvers and special functions that know nothing of options' quotes or of models.

There is one of each: the forward and backward equations, least squares, and so on.
"""
