"""Implied trees: binomial and trinomial lattices that reprice a surface of vols.

They are built from a document or straight from quotes. Pricing on one is in `pricing.exotics`.
"""
