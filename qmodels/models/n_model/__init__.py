"""Two pools of servers, where the second helps the first."""
