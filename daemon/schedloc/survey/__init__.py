"""The anchors' positions and antenna delays, from a recording.

A hop from anchor i to j measures  distance(i, j) + delay(j) + range(j) - range(i).  That splits in
two: a link's length, distance + (delay(i) + delay(j)) / 2, which is the same both ways and does not
see the listener; and a difference of range + delay / 2, which does.

    sample    receptions -> a bounded sample of hops
    links     hops -> each link's length
    spots     hops -> the listener's ranges at spots along its way
    problem   the unknowns and the two kinds of equation; `priors` fills it from the site file
    adjust    least squares, with the size of the radios' biases found from the residuals
    shape     from the links alone, the best shape and its rivals; `starts` gives first guesses
    faults    the bad link or wrong claim that would explain a misfit
    sifting   sets aside what is faulty or not determined
    listener  adds the spots to the shape
    frame     origin, rotation and mirror image
    solve     all of these in turn; `describe` makes the `result`, and `report` words it
"""
