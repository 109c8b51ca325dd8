"""SABR: its formulas, its arbitrage-free PDEs, and their calibration.

Each method is a `SabrSmile`, named in `methods`. Every fit starts from a formula's, which is
compiled for a whole cube.
"""
