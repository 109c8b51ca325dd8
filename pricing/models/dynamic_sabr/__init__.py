"""SABR whose alpha, rho and nu change with time, as one surface.

It is solved on local vol's lattice, through its effective forward equation.
"""
