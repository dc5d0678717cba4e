"""The reader for beacon formats, in which every sender runs on a clock of its own."""
