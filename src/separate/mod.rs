//! Water stores separated from glacial rebound by MCMC (Forootan and Mehrnegar).
