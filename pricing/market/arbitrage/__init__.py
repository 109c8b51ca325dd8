"""Static arbitrage among quotes, with no model.

`detection` finds it as `trades`, and `repair` finds the nearest quotes that have none.
"""
