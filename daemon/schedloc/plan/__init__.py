"""What a layout will give, before any anchor is mounted: `coverage` maps it, `report` words it."""
