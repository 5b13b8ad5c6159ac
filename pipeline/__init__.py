"""The engine of tallygram: text in, counts and models out. Not a public interface."""
