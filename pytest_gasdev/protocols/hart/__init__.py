"""HART revisions 5 to 7."""
