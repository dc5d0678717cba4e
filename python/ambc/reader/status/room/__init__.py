"""What is particular to ambient tags: their records, and what the bursts and the residual show."""
