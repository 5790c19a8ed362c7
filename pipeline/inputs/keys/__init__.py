"""What a run file may say, and a book's columns."""
