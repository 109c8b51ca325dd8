"""From a sheet of cells to tables of records, one record for each option.

`blocks` walks down a sheet. `chains` and `grids` each read one kind of header into slots, which say
where a row's options are written, and `tables` joins the blocks that belong together.
"""
