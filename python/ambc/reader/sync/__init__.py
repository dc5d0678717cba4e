"""The first stage: where frames lie in tx, and where tx lies in rx."""
