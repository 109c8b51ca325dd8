"""/v1/caps.

The request is read into caplets and quotes (`reading`), stripped into a market (`planning`), and
if it has a model, priced again from that model's fits (`repricing`).
"""
