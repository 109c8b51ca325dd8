"""The wire format. Requests are pydantic models; replies are typed dictionaries."""
