"""A book followed through scenarios: its states, its reserve and Greeks in each, and what a hedge of them gains."""
