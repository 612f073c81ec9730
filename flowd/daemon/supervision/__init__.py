"""What keeps the daemon on time, and tells others when it is not."""
