"""Internal. From sources to the panel, DataFrame to DataFrame."""
