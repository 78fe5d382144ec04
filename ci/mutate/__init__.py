"""Source mutation of the simulator, judged by the suites alone. See docs/mutation.md."""
