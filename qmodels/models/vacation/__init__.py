"""The two-server queue with vacations, and the boundary value method."""
