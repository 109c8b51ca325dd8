"""Replies as people read them: names, figures and warnings.

The command and the library both show results through these, so that they say the same.
"""
