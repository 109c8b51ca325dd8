"""What a rates desk does with smiles: caplets from caps, CMS, overnight caplets and cube hedges.

Curves, calendars and day counts stay with the caller, who gives times, accruals, forwards and
discounts. The swaption cube itself is a model, in `models/sabr_cube`.
"""
