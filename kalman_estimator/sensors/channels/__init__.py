"""A file for each kind of measured quantity: its h(x) and H, error states and fault modes."""
