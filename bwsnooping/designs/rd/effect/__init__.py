"""Is there an effect? One interval that allows for bias, and a band that allows for the search."""
