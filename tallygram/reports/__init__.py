"""Reports: one offline HTML page, with one template and one plot style."""
