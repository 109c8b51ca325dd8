"""Heston's stochastic vol model.

`transform` is its moment generating function, `contours` turns that into prices, and `fitting`
calibrates with their gradients.
"""
