"""A long file in chunks, which are enhanced apart and then joined without encoding again."""
