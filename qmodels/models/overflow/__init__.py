"""Queues that send their excess to other queues."""
