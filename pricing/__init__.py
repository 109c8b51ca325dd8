"""The mathematics of smilecal: arrays and frozen dataclasses, usable with no server."""
