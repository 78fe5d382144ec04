"""Evidence that the suites fail defective units, and only those. See docs/proof.md."""
