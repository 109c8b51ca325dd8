"""The models, a folder for each.

A model gives a `Smile` at an expiry and can fit itself to a `Market`. Densities, greeks and exotics
then come from the floors around it.
"""
