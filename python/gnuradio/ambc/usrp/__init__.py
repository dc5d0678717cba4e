"""The blocks that drive USRPs."""
