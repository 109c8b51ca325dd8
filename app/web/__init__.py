"""Everything that is HTTP: routes, bodies, replies, access and the server itself.

It reaches the mathematics only through workers and tasks.
"""
