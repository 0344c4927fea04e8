"""`evidence`: a part of a file as it was and as it is enhanced, fit to be handed over."""
