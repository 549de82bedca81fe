"""From the findings of a search to the records, notes and warnings of a result."""
