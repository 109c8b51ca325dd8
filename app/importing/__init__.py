"""Reading a market from a file as people saved it.

`reader` runs the steps, from bytes to sheets, records and smiles. What a file leaves open is asked,
never guessed.
"""
