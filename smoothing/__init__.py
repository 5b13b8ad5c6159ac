"""The mathematics of tallygram: arrays in, arrays out. Not a public interface."""
