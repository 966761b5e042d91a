"""Periodic linear systems, and the Lyapunov and Riccati equations."""
