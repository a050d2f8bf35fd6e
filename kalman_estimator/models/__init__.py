"""How a body moves, a file for each way."""
