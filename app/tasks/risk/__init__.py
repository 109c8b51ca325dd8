"""/v1/risk.

Positions are sorted by smile (`holdings`), valued in parts that can run side by side (`parts`,
`valuation`, and `cube` for swaptions that share nodes), and added up (`totals`).
"""
