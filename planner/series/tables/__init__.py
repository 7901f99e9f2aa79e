"""From a text file or workbook to a table with headings, numbers and times."""
