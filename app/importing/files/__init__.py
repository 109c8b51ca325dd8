"""From a file's bytes to sheets of cells, whatever its packing, format and encoding.

Nothing here knows what a table of options looks like. `opening` is the way in.
"""
