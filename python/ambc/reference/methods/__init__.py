"""The estimators in plain NumPy, one file each. `ambc.reference` is their public face."""
