"""Files and bytes, on a disk or at a URL. Nothing here knows what a corpus or a model is."""
