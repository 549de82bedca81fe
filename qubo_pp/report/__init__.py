"""Pages, figures and tables that show a result."""
