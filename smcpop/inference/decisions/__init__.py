"""From forecasts to a choice between ways of managing a population."""
