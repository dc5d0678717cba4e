"""The emulated world: a scenario, channels drawn from it, and the radios around them."""
