"""The durable record: every cycle's inputs and readings, the state, and a journal."""
