"""The analysis of Church and Gale's (1991) experiment."""
