"""A run's journal, and the record and reports made from it."""
