"""The conventions of FX options.

Quotes by delta become vols at strikes here, and any smile can be read by delta.
"""
