"""Working through folders: resumably, side by side, and on one machine or many."""
