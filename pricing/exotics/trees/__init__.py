"""Implied binomial and trinomial trees, built from any surface's vols.

Pricing on them is in `pricing.exotics.on_tree`.
"""
