"""What goes on the air: constellations, training, frames and packets."""
