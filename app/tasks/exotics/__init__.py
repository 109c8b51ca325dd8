"""/v1/exotics and /v1/compare.

`planning` checks a request and hands it to an engine, each of which has its own module.
"""
