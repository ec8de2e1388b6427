# The move of one species in one patch: its whole history, drawn exactly given all the others.
#
# The patch's two random effects move with it. Given a history, they would hardly move at all, as
# its unseen events pin them. So a few values are weighed side by side with the history summed out.

cdef struct Lanes:  # the values that are weighed. The first are the present ones
    int count
    double shifts[2][LANES]  # of the logs of gain and loss
    double gains[LANES]  # the same as factors
    double losses[LANES]
    double logs[LANES]  # of their likelihoods
    double weights[2][LANES]  # of all that follows, by the state

cdef struct Pair:  # a stretch, in one lane
    double out[2]  # the rates of gain and of loss
    double decay[2]  # how fast the chance of staying in each state falls
    double ahead[2]


cdef int _redraw(
    World* w, int s, Py_ssize_t p, double* effects, const double* spreads
) except -1 nogil:
    """`effects` are the patch's on gain and on loss, or NULL. `spreads` are their priors'."""
    cdef Py_ssize_t at = (s * w.patches + p) * w.slices, k
    cdef Lanes lanes
    cdef int lane
    _cut(w, s, p)
    _offer(w, &lanes, effects, spreads)
    _filter(w, &lanes, s, p)
    lane = _choose(w, &lanes)
    if not _draw(w, &lanes, lane, s, p):
        return 0
    commit(w, p, 0, w.slices)
    if lane:
        effects[0] += lanes.shifts[0][lane]
        effects[1] += lanes.shifts[1][lane]
        for k in range(at, at + w.slices):
            w.mainland[k] *= lanes.gains[lane]
            w.spread[k] *= lanes.gains[lane]
            w.loss[k] *= lanes.losses[lane]
    return 0


cdef void _offer(World* w, Lanes* lanes, double* effects, const double* spreads) noexcept nogil:
    """The present effects, others from the prior along a line through them, and the opposites of
    both. As these lie evenly on an ellipse of the prior, only the likelihood decides between them.

    Mostly both effects move together: surveys tell how often a site is held, but hardly how fast
    it turns over.
    """
    cdef double along[2]
    cdef double precision = 0, offset = 0, other, share
    cdef double points[LANES]
    cdef int x, j
    memset(lanes, 0, sizeof(Lanes))
    lanes.count, lanes.gains[0], lanes.losses[0] = 1, 1, 1
    if effects == NULL:
        return
    share = uniform(w.bits)
    along[0], along[1] = share > 0.1, share < 0.75
    for x in range(2):
        precision += along[x] / (spreads[x] * spreads[x])
        offset += along[x] * effects[x] / (spreads[x] * spreads[x])
    offset /= precision
    other = sqrt(2 * exponential(w.bits) / precision) * cos(2 * M_PI * uniform(w.bits))
    lanes.count, points[0], points[1], points[2], points[3] = LANES, offset, other, -offset, -other
    for j in range(LANES):
        for x in range(2):
            lanes.shifts[x][j] = along[x] * (points[j] - offset)
        lanes.gains[j], lanes.losses[j] = exp(lanes.shifts[0][j]), exp(lanes.shifts[1][j])


cdef int _choose(World* w, Lanes* lanes) noexcept nogil:
    """A lane by its likelihood, and by preference another than the present one (Liu 1996)."""
    cdef double chances[LANES]
    cdef double others = 0, share
    cdef int j
    for j in range(1, lanes.count):
        chances[j] = exp(lanes.logs[j] - lanes.logs[0])
        chances[j] = min(chances[j], 1e300) if chances[j] > 0 else 0
        others += chances[j]
    share = uniform(w.bits) * others
    for j in range(1, lanes.count):
        share -= chances[j]
        if share < 0:
            return j if uniform(w.bits) * (others - chances[j] + 1) < others else 0
    return 0


cdef inline double _falls(Piece* piece, int s, double factor) noexcept nogil:
    """The weight of the turn from present to absent, with this factor on its own loss."""
    if piece.turn[1][0] > 0 and piece.cause[1][0] == s:
        return piece.loss * factor + piece.attacks
    return piece.turn[1][0]


cdef void _filter(World* w, Lanes* lanes, int s, Py_ssize_t p) noexcept nogil:
    """Go backwards through the pieces, to each lane's likelihood and its weights at the start."""
    cdef double products[LANES]
    cdef double first[2]
    cdef double absent, held
    cdef Piece* piece
    cdef Py_ssize_t i
    cdef int j
    for j in range(lanes.count):
        lanes.weights[0][j] = lanes.weights[1][j] = products[j] = 1
    for i in reversed(range(w.buffers[PIECES].count)):
        piece = <Piece*> w.buffers[PIECES].items + i
        for j in range(lanes.count):
            absent, held = lanes.weights[0][j], lanes.weights[1][j]
            products[j] *= absent + held
            if not 1e-50 < products[j] < 1e50:
                lanes.logs[j], products[j] = lanes.logs[j] + log(products[j]), 1
            absent, held = absent / (absent + held), held / (absent + held)
            piece.after[0][j], piece.after[1][j] = absent, held
            lanes.weights[0][j] = piece.turn[0][0] * absent + piece.turn[0][1] * held
            lanes.weights[1][j] = _falls(piece, s, lanes.losses[j]) * absent
            lanes.weights[1][j] += piece.turn[1][1] * held
            if not piece.allows[0]:
                lanes.logs[j] -= piece.loss * lanes.losses[j] * (piece.stop - piece.start)
        if piece.end > piece.first:
            _filter_piece(w, lanes, piece)
    first[0] = first[1] = 1
    _weigh_start(w, s, p, first)
    for j in range(lanes.count):
        lanes.weights[0][j] *= first[0]
        lanes.weights[1][j] *= first[1]
        lanes.logs[j] += log(products[j] * (lanes.weights[0][j] + lanes.weights[1][j]))


cdef void _filter_piece(World* w, Lanes* lanes, Piece* piece) noexcept nogil:
    """Each stretch multiplies by the exponential of [[-gain, gain], [loss, -loss - harm]].

    Half the trace is taken out, which leaves a cosh and a sinh. Nearly all stretches are so short
    that five terms of their series are right to 3e-10.
    """
    cdef double absent[LANES]
    cdef double held[LANES]
    cdef double gains[LANES]
    cdef double losses[LANES]
    cdef double weights[2]
    cdef double most_gain = 0, most_loss = 0, exposure = 0, length, up, down, half, x, even, odd
    cdef double pull, harm, factor
    cdef Stretch* stretch
    cdef Py_ssize_t i
    cdef Pair pair
    cdef int j, count = lanes.count
    for j in range(count):
        absent[j], held[j] = lanes.weights[0][j], lanes.weights[1][j]
        gains[j], losses[j] = lanes.gains[j], piece.loss * lanes.losses[j] + piece.attacks
        most_gain, most_loss = max(most_gain, gains[j]), max(most_loss, losses[j])
    for i in reversed(range(piece.first, piece.end)):
        stretch = <Stretch*> w.buffers[STRETCHES].items + i
        length, factor = stretch.length, stretch.absent
        pull, harm = stretch.gain * length, stretch.harm * length
        exposure += pull
        if most_gain * pull + most_loss * length + harm < 1:
            for j in range(count):  # were the count a constant, GCC wouldn't make vectors of this
                up, down = gains[j] * pull, losses[j] * length
                half = (down + harm - up) * 0.5
                x = half * half + up * down
                even = 1 + x * 0.5 + x * x * (1 / 24.0 + x * (1 / 720.0) + x * x * (1 / 40320.0))
                odd = 1 + x * (1 / 6.0) + x * x * (
                    1 / 120.0 + x * (1 / 5040.0) + x * x * (1 / 362880.0)
                )
                stretch.ahead[0][j], stretch.ahead[1][j] = absent[j] * factor, held[j]
                absent[j], held[j] = (
                    (even + odd * half) * (absent[j] * factor) + odd * up * held[j],
                    (even - odd * half) * held[j] + odd * down * (absent[j] * factor),
                )
            continue
        for j in range(count):
            stretch.ahead[0][j], stretch.ahead[1][j] = absent[j] * factor, held[j]
            _pair(&pair, stretch, j, gains[j], losses[j])
            _weigh(&pair, length, weights)
            absent[j], held[j] = weights[0], weights[1]
            lanes.logs[j] += (pair.decay[0] + pair.decay[1]) * length / 2
    for j in range(lanes.count):
        lanes.weights[0][j], lanes.weights[1][j] = absent[j], held[j]
        lanes.logs[j] -= (gains[j] * exposure + losses[j] * (piece.stop - piece.start)) / 2


cdef inline void _pair(
    Pair* pair, Stretch* stretch, int lane, double factor, double loss
) noexcept nogil:
    cdef double gain = factor * stretch.gain, half = (loss + stretch.harm - gain) / 2
    cdef double root = sqrt(half * half + gain * loss) + fabs(half)
    pair.out[0], pair.out[1] = gain, loss
    pair.ahead[0], pair.ahead[1] = stretch.ahead[0][lane], stretch.ahead[1][lane]
    pair.decay[half > 0], pair.decay[half <= 0] = root, gain * loss / root


cdef inline void _weigh(Pair* pair, double left, double* weights) noexcept nogil:
    """The weight of all that follows by the state, with this much of the stretch left.

    It is the same exponential in closed form, over that of its top eigenvalue.
    """
    cdef double speed = pair.decay[0] + pair.decay[1], kept = exp(-speed * left)
    cdef double span = (1 - kept) / speed if speed * left > 1e-5 else left * (1 - speed * left / 2)
    cdef int x
    for x in range(2):
        weights[x] = kept * pair.ahead[x] + span * (
            pair.decay[1 - x] * pair.ahead[x] + pair.out[x] * pair.ahead[1 - x]
        )


cdef int _draw(World* w, Lanes* lanes, int lane, int s, Py_ssize_t p) except -1 nogil:
    """Sample forwards through the filtered pieces. Whether that made a draft."""
    cdef double absent = lanes.weights[0][lane], held = lanes.weights[1][lane], loss, left
    cdef Set state = w.states[p * (w.slices + 1)]
    cdef Stretch* stretch
    cdef Piece* piece
    cdef Cell* cell
    cdef Py_ssize_t i, j, e = 0
    cdef int x, after
    if not 0 < absent + held < INFINITY:
        return 0
    x = uniform(w.bits) * (absent + held) < held
    put(&state, s, x)
    w.draft_states[0], w.draft_first[0], w.buffers[DRAFT].count = state, 0, 0
    for i in range(w.buffers[PIECES].count):
        piece = <Piece*> w.buffers[PIECES].items + i
        cell = &w.cells[p * w.slices + piece.slice]
        loss = piece.loss * lanes.losses[lane] + piece.attacks
        for j in range(piece.first, piece.end):
            stretch = <Stretch*> w.buffers[STRETCHES].items + j
            left = _next_change(w, stretch, lane, lanes.gains[lane], loss, x, stretch.length)
            while left > 0:
                e = _carry(w, cell, e, piece.event, stretch.stop - left, &state, s)
                x = not x
                put(&state, s, x)
                add_event(w, stretch.stop - left, s, state)
                if w.buffers[DRAFT].count - w.draft_first[piece.slice] + cell.count > MOST_EVENTS:
                    return 0
                left = _next_change(w, stretch, lane, lanes.gains[lane], loss, x, left)
        e = _carry(w, cell, e, piece.event, INFINITY, &state, s)
        if piece.event < 0:
            w.draft_states[piece.slice + 1], e = state, 0
            w.draft_first[piece.slice + 1] = w.buffers[DRAFT].count
            continue
        absent = _falls(piece, s, lanes.losses[lane]) if x else piece.turn[0][0]
        absent, held = absent * piece.after[0][lane], piece.turn[x][1] * piece.after[1][lane]
        after = uniform(w.bits) * (absent + held) < held
        state, e = cell.events[piece.event].after, piece.event + 1
        put(&state, s, after)
        add_event(w, piece.stop, piece.cause[x][after], state)
        x = after
    return 1


cdef inline Py_ssize_t _carry(
    World* w, Cell* cell, Py_ssize_t e, Py_ssize_t end, double time, Set* state, int s
) except -1 nogil:
    """Copy the others' events into the draft, from `e` up to the time or the `end`."""
    cdef bint is_held = has(state[0], s)
    while e < cell.count and e != end and cell.events[e].time <= time:
        if cell.events[e].species != s:
            state[0] = cell.events[e].after
            put(state, s, is_held)
            add_event(w, cell.events[e].time, cell.events[e].species, state[0])
        e += 1
    return e


cdef inline double _next_change(
    World* w, Stretch* stretch, int lane, double factor, double loss, int x, double left
) noexcept nogil:
    """What is left of the stretch when the state next changes, or 0 if it stays."""
    cdef double gain = factor * stretch.gain, chance = uniform(w.bits)
    cdef double out = (loss if x else gain) * left, back = (gain if x else loss) * left
    cdef double stays = stretch.ahead[x][lane]
    cdef Pair pair
    # Bounds on the weights of staying and of leaving spare nearly all of the exponentials.
    if (1 - chance) * stays * (1 - out - x * stretch.harm * left) > out * (
        stretch.ahead[1 - x][lane] + back * stays
    ):
        return 0
    _pair(&pair, stretch, lane, factor, loss)
    return _invert(&pair, x, left, chance)


cdef double _invert(Pair* pair, int x, double left, double chance) noexcept nogil:
    """Newton's method, for where the chance of staying has fallen to this."""
    cdef double weights[2]
    cdef double goal, low = 0, high = left, wait, fade, step
    cdef double gap = pair.ahead[x] * exp(-pair.decay[x] * left)
    cdef int _
    _weigh(pair, left, weights)
    goal = chance * weights[x]
    if goal <= gap:
        return 0
    wait = left * (weights[x] - goal) / (weights[x] - gap)
    for _ in range(200):
        _weigh(pair, left - wait, weights)
        fade = exp(-pair.decay[x] * wait)
        gap = fade * weights[x] - goal
        if gap > 0:
            low = wait
        else:
            high = wait
        step = gap / (fade * pair.out[x] * weights[1 - x])
        if not low <= wait + step <= high:
            step = (low + high) / 2 - wait
        wait += step
        if fabs(step) < 1e-8 * left:
            break
    return min(max(left - wait, 1e-12 * left), left * (1 - 1e-12))
