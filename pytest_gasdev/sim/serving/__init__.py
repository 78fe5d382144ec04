"""Ways to reach a simulated unit: in this process, or over sockets and ptys."""
