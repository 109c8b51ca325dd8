"""How a request is read, and how it is refused.

Bodies become schema objects here, and every fault becomes a problem that names its field and its
cure.
"""
