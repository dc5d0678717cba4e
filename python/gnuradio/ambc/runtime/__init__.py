"""What the blocks share: queues, lifetime, failure, messages and stream tags."""
