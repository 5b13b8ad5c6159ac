"""What a method is, and the estimators that several methods share."""
