"""Reading a time series from a file or a DataFrame, as people keep them.

`files` turns bytes into a `table` of cells, as `frames` does for a DataFrame, and `meaning` turns the table into times
and values. Each step either has evidence for its reading, which it puts in the notes, or refuses and names the option
that settles the matter.
"""
