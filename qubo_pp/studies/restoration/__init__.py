"""Restore supply after an outage: isolate, search for a plan, order its steps, try every outage."""
