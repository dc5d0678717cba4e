"""The reader, and its parts as separate blocks."""
