"""Internal. The Spark session and every read and write of a Delta table."""
