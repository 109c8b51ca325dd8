"""Path-dependent and American products, priced by simulation, on a grid or on a tree.

An engine needs only a smile and its `Diffusion`, so it serves every model.
"""
