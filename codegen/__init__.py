"""From a Design to one Program per node, its reference interpreter and its printers."""
