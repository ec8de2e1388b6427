"""A Matplotlib figure for each kind of result. None of them touches pyplot."""
