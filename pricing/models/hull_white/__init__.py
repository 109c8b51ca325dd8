"""Hull and White's stochastic vol model.

It is SABR with beta 1 and a vol that drifts, so it borrows the two-factor solver.
"""
