"""Making a new model out of finished ones."""
