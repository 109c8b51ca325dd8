"""Quotes, before any model sees them: cleaning, parity, early exercise, weights and cross-checks.

A `Market` is the result, and it accounts for every quote that was left out.
"""
