"""How the text of a CSV file is laid out."""
