"""Everything between the paper's curve and the one that is applied, written once for all back ends.

It works on curves, thumbnails and a few sampled patches, in levels (0-255) and seconds.
"""
