"""From the text of a table to its header, dates and numbers."""
