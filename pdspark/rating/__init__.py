"""Rating scales and grade PDs."""
