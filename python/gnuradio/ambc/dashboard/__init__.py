"""The dashboard. Only `widget` and `plots` need Qt."""
