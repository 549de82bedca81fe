"""What `reconfigure` adds to its search, and how it puts a result together."""
