"""FX smiles, which are quoted by delta and not by strike.

Here are the market's conventions, the smile that a broker's quotes stand for, and the reading of
any model's smile by delta.
"""
