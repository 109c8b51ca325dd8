"""The mathematics of smilecal: arrays and frozen dataclasses, with no server and no JSON.

Each floor imports only those below it: `book`, `exotics` and `fx`; `models`; `calibration`;
`smile`; `market`; `vanilla`; `numerics`.
"""
