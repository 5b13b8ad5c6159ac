"""The work behind `tallygram lmplz`, `filter`, `build_binary` and `query`."""
