"""The default method: for a listener that moves, crystals that drift, and rooms that echo.

    hops -> links, delays, misplaced -> differences -> track, mixture, learning -> fix
                 `calibration`              |                ^
                                            +-> ranges, search

`calibration` takes the links' lengths and the antenna delays out of the hops. It never sees the
position, so a wrong one cannot spoil it. `follow` runs one cycle of the recursive MAP estimate,
whose numbers are all in `numbers`. `search` finds it a start and its rivals. `tracker` decides what
a fix may be called, and `audit` and `diagnosis` put faults into words.
"""
