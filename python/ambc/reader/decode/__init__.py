"""The third stage: each frame's channel, symbols and packets."""
