"""Checks of a market against what it implies about itself: its units, its parity and its carry.

A check refuses a smile only where no reading of it as written makes sense, and otherwise warns.
Each finding names the likely cause and the field that cures it. `cross_check` runs them all.
"""
