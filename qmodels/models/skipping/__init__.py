"""A queue that keeps only the larger of its contents and an arriving batch."""
