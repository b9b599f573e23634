"""The constructs that are rewritten as scalar states, parameters and draws, so that every method can use them."""
