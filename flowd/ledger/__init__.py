"""The durable record: every cycle's inputs, checkpoints of the state, and a journal."""
