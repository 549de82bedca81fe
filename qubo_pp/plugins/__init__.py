"""Find plugins, and make the chosen ones."""
