"""Blocks that store or publish a run, and play one back."""
