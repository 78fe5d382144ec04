"""A driver per model and interface, over the permission guard."""
