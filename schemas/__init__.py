"""The wire format, which needs only pydantic.

Requests are pydantic models, and replies are typed dictionaries. Their names and descriptions are
published in the OpenAPI document.
"""
