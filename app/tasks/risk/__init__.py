"""/v1/risk.

Positions are sorted by smile (`holdings`), valued in parts that can run side by side (`parts`,
`valuation`), and added up (`totals`).
"""
