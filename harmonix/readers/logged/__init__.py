"""Values that a meter has logged: what each column means, and the series that come of them."""
