"""How a market lies in arrays, so that one compiled call can work through a whole cube.

A `table` has a column for each quote; smile i owns the columns from `starts[i]` to `starts[i + 1]`.
`terms` has a row for each smile.
"""

# Rows of a table. Only a raw table has the last.
STRIKE, QUOTE, BID, ASK, WEIGHT, IS_CALL = range(6)

# Columns of the terms: four numbers, then flags that are 0 or 1.
FORWARD, EXPIRY, DISCOUNT, SHIFT = range(4)
IS_NORMAL, IS_PRICE, USES_MIDS, HAS_SPREADS, UNIT_UNSTATED, IS_RAW_CHAIN = range(4, 10)
