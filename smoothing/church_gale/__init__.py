"""What Church and Gale's (1991) two enhanced estimators share."""
