"""Tables, summaries and pictures of a graduation. Private."""
