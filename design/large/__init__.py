"""Design and analysis of networks too large for covariance matrices, by simulating many."""
