"""What a replay found out, and the files and text that hold it."""
