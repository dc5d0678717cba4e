"""What the blocks share: queues, ownership, failure, messages and stream tags."""
