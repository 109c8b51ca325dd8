"""What several routes need: plans, and the writing of fits, greeks and densities into replies.

Nothing here imports a route.
"""
