"""The project's own tasks and measurements."""
