"""Judges an estimate, against the truth and by its innovations."""
