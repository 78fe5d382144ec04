"""One transaction on one port, and the trace of them."""
