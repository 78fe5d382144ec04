"""What several suites do in the same way."""
