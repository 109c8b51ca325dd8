"""Reading a market from a file as people saved it.

`reader` runs the steps: `files` makes sheets of cells, `layout` finds the tables in them,
`selection` keeps one underlying on one day, `smiles` settles the units and builds the market, and
`judging` checks it. What a file leaves open is asked, unless only one answer passes the checks.
"""
