"""Church and Gale's (1991) two methods."""
