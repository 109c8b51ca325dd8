"""The most that one request may hold. Each is far above real use, and bounds time and memory."""

from typing import Annotated, TypeVar

from pydantic import Field

SMILES = 20_000
SMILES_WITH_DENSITIES = 10_000
QUOTES = 200_000
STRIKES, DELTAS = 100_000, 1_000
EXPIRIES = 500  # smiles of a surface fit, slices of a document, rows of a grid
CURVE_POINTS = 10_000
SLICE_POINTS = 10_000
GRID_CELLS = 250_000
POSITIONS, HEDGE_INSTRUMENTS, PAYOFF_POINTS = 50_000, 10_000, 1_000
BASKET_LEGS = 100
CUBE_NODES, CAPS, CAP_STRIKES, CMS_STRIKES = 10_000, 100, 200, 2_000
CUBE_HEDGE_INSTRUMENTS = 500
PATHS, PATH_STEPS, SIMULATED_STEPS = 10**8, 50_000, 4 * 10**9  # the last is for all paths together
PRODUCT_DATES = 10_000
TREE_STEPS, PRICING_TREE_STEPS = 500, 1_000
COMPARED_MODELS = 20
LADDER_RUNGS = 101
SCENARIO_SMILES, SCENARIO_VOLS = 100_000, 1_000_000
LABEL_LENGTH = 256
FILE_ROWS, FILE_COLUMNS, FILE_CELLS = 250_000, 2_000, 4_000_000
WORKBOOK_BYTES = 2**28  # unpacked
# Checked on the bytes, before anything is built from them.
JSON_VALUES = 1_000_000
JSON_FIELDS = 320_000
JSON_CONTAINERS = 200_000
JSON_DEPTH = 200  # the parser's own

_Item = TypeVar("_Item")
# A long list stops at its first fault, or a million bad entries would make a million errors.
Many = Annotated[list[_Item], Field(fail_fast=True)]
