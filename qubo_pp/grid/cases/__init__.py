"""Operating cases: the one type, and the readers of planning cases and of profiles."""
