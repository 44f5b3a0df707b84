"""The DW1000, from its SPI octets to its antenna."""
