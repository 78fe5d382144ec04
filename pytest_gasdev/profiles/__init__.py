"""What a vendor document promises, as data: schema, loader and clauses."""
