"""The likelihood of a panel: each unit's own parameters are integrated out, and the units are multiplied."""
