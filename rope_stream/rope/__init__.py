"""ROPE as published, in plain NumPy and SciPy, one file per step.

Wu, Sun, Kimura and Kashino, "Reflectance-Oriented Probabilistic Equalization for Image
Enhancement", ICASSP 2021. Equation numbers are the paper's.
"""
