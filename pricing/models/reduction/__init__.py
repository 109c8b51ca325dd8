"""Other stochastic vol models as an effective SABR (Hagan et al. 2016).

Each model gives three cumulants, and `recipe` turns those into alpha, rho and nu.
"""
