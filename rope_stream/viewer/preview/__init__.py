"""A running preview, which the window and the page both show."""
