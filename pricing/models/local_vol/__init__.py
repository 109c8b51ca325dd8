"""Dupire's local vol, solved forward on a lattice.

It is fitted expiry by expiry through that solve, and so is free of arbitrage whatever the quotes.
"""
