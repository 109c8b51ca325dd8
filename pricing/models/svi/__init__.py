"""SVI (Gatheral 2004) as a surface that is free of arbitrage at every strike and time.

`slices` has one expiry's formula, `arbitrage` decides whether slices hold any, and `model` joins
them in time. `fitting` calibrates them: it minimises `objective` with `chain_search`.
"""
