# Its functions are for other kernels alone: see ext/snim_draws.pxd.
