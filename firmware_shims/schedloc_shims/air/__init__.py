"""What lies between nodes: virtual time, clocks, frames on their way, and Loco anchors."""
