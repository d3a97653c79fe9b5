"""How well a graduation was computed, and how it sits with the data. Private."""
