"""The second stage: takes the AP's own signal, its distortion and DC out of rx."""
