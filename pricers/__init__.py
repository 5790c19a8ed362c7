"""The mathematics: contract terms and assumptions in, values with their errors out. No files, no cluster."""
