//! Ice melt and global sea level from tide gauges (Hay et al. 2013).
