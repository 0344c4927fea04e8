"""`scripts/gpu`: everything that is worth doing on a GPU that can be had only briefly."""
