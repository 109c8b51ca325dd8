"""SABR for every swaption of one currency: a dense matrix of ATM vols, and sparser smiles.

Rho, nu and the ATM vol are each interpolated on their own grid, and alpha is solved last. Curves
stay with the caller, so every point comes with its own forward.
"""
