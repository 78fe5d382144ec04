"""Units side by side, and on other computers, in pytest-xdist's workers."""
