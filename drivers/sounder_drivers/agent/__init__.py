"""The link between the carts: the TX computer serves its instruments to the RX computer."""
