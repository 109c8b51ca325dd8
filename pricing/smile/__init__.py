"""The one abstraction: a `Smile` is a model at one expiry, and a `Surface` has one at each.

Densities, greeks, Dupire's local vol and the checks on them are written once here, for every model.
"""
