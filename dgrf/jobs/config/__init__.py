"""Reading and writing job files."""
