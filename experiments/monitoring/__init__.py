"""The check of `power` against fresh fits."""
