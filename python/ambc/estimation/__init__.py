"""Channel estimation and detection on whole frames, and the bounds on them."""
