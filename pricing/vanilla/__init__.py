"""Black's and Bachelier's formulas, and their inverses.

They work on the logarithm of the time value, which stays accurate far out of the money.
"""
