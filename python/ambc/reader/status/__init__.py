"""The last stage: counts and measurements, and the advice that follows from them."""
