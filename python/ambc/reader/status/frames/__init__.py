"""What is particular to frames: each sender's history, and what the decoded frames show."""
