"""The one model of a shot's noise, which the denoiser, the curve and the colour all follow."""
