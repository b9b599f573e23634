"""From a table of cells to times and values."""
