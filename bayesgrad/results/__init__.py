"""What a fit records: its typed facts, the one writer, and views of it. Private."""
