"""The wire format, which needs only pydantic.

Requests are pydantic models, and replies are typed dictionaries. Their names and docstrings are
published in the OpenAPI document, so each field has one that gives its meaning and its unit.
"""
