"""Reading a series or a panel from a file or a DataFrame, as people keep them.

`files` turns bytes into a `table` of cells, as `frames` does for a DataFrame. `meaning` gives each column a role,
stacks the values into one long table, and spreads that into series. Each step either has evidence for its reading,
which it puts in the notes, or refuses with the options that might settle the matter, which `advice` then tries.
"""
