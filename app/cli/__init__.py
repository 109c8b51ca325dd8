"""The `smilecal` command.

`main` declares the flags and imports nothing heavy. The other modules do the work, through the same
client as any program.
"""
