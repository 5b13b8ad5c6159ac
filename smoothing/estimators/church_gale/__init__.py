"""Church and Gale's (1991) adjusted counts, which their methods and their study share."""
