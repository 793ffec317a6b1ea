"""A result in words and tables: one summary, which the terminal, the workbook and the page draw."""
