"""What a result becomes: table rows, tests, summaries and files."""
