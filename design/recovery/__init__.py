"""How nodes reach their stated error after a cold start, a reboot or a gap."""
