"""A delayed model of blowflies."""
