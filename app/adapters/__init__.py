"""The glue between the wire format and the mathematics.

There is an adapter for each model type, from its spec to a fit and from its document to a smile,
and one for markets. No mathematics belongs here.
"""
