"""Quotes, from the form in which a market gives them to the vols and weights that a fit uses.

`cleaning.clean` is the way in. It completes prices by put-call parity, screens each quote, and runs
the `checks` of the inputs against each other. Nothing here knows of any model.
"""
