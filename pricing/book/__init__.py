"""A book of European payoffs on any smile.

Payoffs are replicated by calls and puts, and hedges and scenarios are written against that.
"""
