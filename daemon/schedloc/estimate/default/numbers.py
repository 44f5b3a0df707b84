"""The position model's numbers. docs/estimator.md gives the equations that they enter."""

# Motion: an acceleration that fades, driven by a jerk that is learned across and in height.
ACCELERATION_S = 0.2
FIRST_JERK_M2_S5 = 4.0
MIN_JERK_M2_S5 = 0.3
REST_M_S = 0.1  # under this speed the jerk dies away, and the listener comes to rest
CREEP_M2_S = 1e-5  # of a listener at rest, and of the antenna delay
ROOM_M = 40.0  # a new track may have 2 m/s for each such length of the site

# A clear path's bias fades with time and with the way travelled. Its size is learned.
FIRST_BIAS_M = 0.035
TYPICAL_BIAS_M = 0.1  # of real radios
MAX_BIAS_M = 0.17  # what is larger must be lateness
BIAS_S = 4.0
BIAS_REACH_M = 3.0

# Which frames are late, and by how much.
LATE_CHANCE = 0.003
HABIT_S = 0.1
HABIT_SHARE = 0.95  # of the chance comes from the anchor's own last frames
WEAK_CHANCE = 0.93  # that a frame with a weak first path is late
LEVEL_M = 0.15  # the mean and the deviation of a level that has not been seen
LEVEL_S = 0.5
NEW_LEVEL_CHANCE = 0.5
WILD_CHANCE = 0.03  # of a hop that says nothing of the listener, as after an anchor's own echo
TAIL_M = 3.5  # half of all new levels and wild errors are under this; the rest have no limit

# Learning.
PUSH_S = 0.25  # corrections that keep one direction for this long show too little process noise
LEARNING_S = 0.6
CALM = 0.85  # how steady a push must be to raise the jerk; by chance it is 1
CALM_UP = 0.5  # more in height, with a typical bias,
STIFF_UP = 4.0  # which also divides the least jerk there by about the square of this
WANDER_GAIN = 0.6
ONSET_SIGMAS, ONSET_S = 2.0, 2.0  # a pull this strong is a manoeuvre that began so long ago
DASH_SIGMAS, DASH_S = 4.5, 0.15  # the same, within one cycle
DASH_M = 0.4  # no dash makes a larger miss in a cycle

# The search takes one look, so it cannot tell a lasting level from a new one.
SEARCH_BIAS_M = 0.14
LATE_ODDS = 0.3
EARLY_ODDS = 0.01
SEEN_LATE = 0.15  # an anchor that the track finds late counts as one whose first path is this weak
BEYOND_HEIGHTS_M = 1.2  # a place this far above or below all anchors is e times less likely

# What `tracking` takes. Evidence is in nats: 3 is twenty to one.
FRESH_S = 0.18
CLEAR_SHARE = 0.3  # of an anchor's last ten hops
APART_M = 0.8  # a nearer place is no rival
LEAD_NATS = 3.0
JUMP_NATS = 5.0
MISFIT_NATS = 1.8  # for each anchor to spare
MAX_DILUTION = 5.0
MAX_CLAIMED_M = 0.9
COAST_S = 2.0  # on anchors with weak first paths, which no search can check

# What the covariance admits to.
UNSEEN_SHARE = 0.5  # of a typical bias's variance, added where the residuals show any bias
JUMP_S = 1.0
