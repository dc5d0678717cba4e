"""What every layer shares: errors, checks, declared settings, files and text."""
