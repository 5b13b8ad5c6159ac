"""The report of Church and Gale's experiment."""
