# The two proposals: one species given the others, and a block of species across one slice.

cdef enum:
    TRIES = 10  # for a block to end as it must

cdef struct Piece:  # a stretch in which nothing happens that bears on the species
    double start, stop
    double out[2]  # its rates of gain and of loss
    double decay[2]  # how fast the chance of staying in each state falls
    double ahead[2]  # the weight of all that follows, by its state at the stop
    double behind[2]  # likewise at the start
    double turn[2][2]  # at the stop, the weight of each pair of states, before and after
    int32_t cause[2][2]  # and the species that then begins the event
    int32_t slice, event  # the event is -1 at the end of a slice
    bint allows[2]


cdef int _visit(World* w, Py_ssize_t p) except -1 nogil:
    cdef Py_ssize_t s, k, i, at, begin
    cdef double* means
    cdef double weights[2]
    for s in range(w.count):
        means, at = &w.mean_arrivals[s * w.slices], (s * w.patches + p) * w.slices
        _mean_arrivals(w, &w.kinds[s].way, s, p, means)
        for k in range(w.slices):
            w.gain[s * w.slices + k] = w.mainland[at + k] + w.spread[at + k] * means[k]
    for s in range(w.count):
        begin, at = 0, (s * w.patches + p) * (w.slices + 1)
        for k in range(1, w.slices + 1):
            # Neighbours would refuse a long draft. It ends where the state is known, or by chance.
            if k == w.slices or (
                w.is_spreading and (w.missed[at + k] <= 0 or uniform(w.bits) < 0.35)
            ):
                _filter(w, s, p, begin, k, weights)
                _draw(w, s, p, begin, k, weights)
                begin = k
    for k in range(w.slices if w.block_count else 0):
        for i in range(1 + w.block_count // 8):
            _reblock(w, w.blocks[<int> (uniform(w.bits) * w.block_count)], p, k)
    return 0


cdef int _filter(
    World* w, int s, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end, double* weights
) except -1 nogil:
    """Go backwards through the pieces, to the `weights` of the two states at the beginning."""
    cdef Set others = all_but(nobody())
    cdef double total
    cdef Piece* piece
    cdef Py_ssize_t i
    cdef int x
    put(&others, s, False)
    _cut(w, s, p, begin, end, others)
    weights[0] = weights[1] = 1
    if end < w.slices:
        weights[not has(w.states[p * (w.slices + 1) + end], s)] = 0
    for i in reversed(range(w.buffers[PIECES].count)):
        piece = <Piece*> w.buffers[PIECES].items + i
        for x in range(2):  # from here on, a turn's weight includes what follows it
            piece.turn[x][0] *= weights[0]
            piece.turn[x][1] *= weights[1]
            piece.ahead[x] = piece.turn[x][0] + piece.turn[x][1]
        _weigh(piece, piece.stop - piece.start, piece.behind)
        total = piece.behind[0] + piece.behind[1]
        weights[0], weights[1] = piece.behind[0] / total, piece.behind[1] / total
    if begin == 0:
        _weigh_start(w, s, p, weights)
    return 0


cdef int _draw(
    World* w, int s, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end, double* weights
) except -1 nogil:
    """Sample forwards through the filtered pieces, and offer the draft."""
    cdef Set* states = &w.states[p * (w.slices + 1)]
    cdef Set others = all_but(nobody()), touched = w.kinds[s].eaters, state
    cdef double time
    cdef Piece* piece
    cdef Cell* cell
    cdef Py_ssize_t i, e = 0
    cdef int x, after
    put(&others, s, False)
    put(&touched, s, True)
    if not weights[0] + weights[1] > 0:
        return 0
    x = has(states[begin], s)
    if begin == 0:
        x = uniform(w.bits) * (weights[0] + weights[1]) < weights[1]
    state, w.buffers[DRAFT].count = states[begin], 0
    put(&state, s, x)
    w.draft_states[begin], w.draft_first[begin] = state, 0
    for i in range(w.buffers[PIECES].count):
        piece = <Piece*> w.buffers[PIECES].items + i
        cell, time = &w.cells[p * w.slices + piece.slice], piece.start
        while True:
            time = _next_change(w, piece, x, time)
            while e < cell.count and e != piece.event and cell.events[e].time <= time:
                if differ(state, cell.events[e].after, others):
                    state = cell.events[e].after
                    put(&state, s, x)
                    add_event(w, cell.events[e].time, cell.events[e].species, state)
                e += 1
            if time >= piece.stop:
                break
            x = not x
            put(&state, s, x)
            add_event(w, time, s, state)
            if w.buffers[DRAFT].count > 50 * MOST_EVENTS:
                return 0
        if piece.event < 0:
            w.draft_states[piece.slice + 1], e = state, 0
            w.draft_first[piece.slice + 1] = w.buffers[DRAFT].count
        else:
            after = uniform(w.bits) * piece.ahead[x] < piece.turn[x][1]
            state, e = cell.events[piece.event].after, piece.event + 1
            put(&state, s, after)
            add_event(w, piece.stop, piece.cause[x][after], state)
            x = after
    return _settle(w, p, begin, end, touched, 0)


cdef int _cut(
    World* w, int s, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end, Set others
) except -1 nogil:
    cdef Set blanket = w.kinds[s].blanket, state
    cdef Py_ssize_t k, e
    cdef Piece* piece
    cdef Cell* cell
    cdef double missed
    put(&blanket, s, False)
    w.buffers[PIECES].count = 0
    for k in range(begin, end):
        state, cell = w.states[p * (w.slices + 1) + k], &w.cells[p * w.slices + k]
        piece = _open_piece(w, state, s, p, k, 0, others)
        for e in range(cell.count):
            if differ(state, cell.events[e].after, blanket):
                piece.stop, piece.event = cell.events[e].time, e
                _weigh_turn(w, piece, state, &cell.events[e], s, p, others)
                piece = _open_piece(w, cell.events[e].after, s, p, k, piece.stop, others)
            state = cell.events[e].after
        missed = w.missed[(s * w.patches + p) * (w.slices + 1) + k + 1]
        piece.stop, piece.event = w.lengths[k], -1
        piece.turn[0][0] = piece.allows[0] and missed >= 0
        piece.turn[1][1] = piece.allows[1] * fabs(missed)
    return 0


cdef Piece* _open_piece(
    World* w, Set state, int s, Py_ssize_t p, Py_ssize_t k, double start, Set others
) except NULL nogil:
    cdef Piece* piece = <Piece*> another(w, PIECES, sizeof(Piece))
    cdef Kind* kind = &w.kinds[s]
    cdef double harm = 0, half, root
    cdef int i, other
    piece.slice, piece.start = k, start
    piece.turn[0][0] = piece.turn[0][1] = piece.turn[1][0] = piece.turn[1][1] = 0
    piece.allows[0] = not (has(state, s) and differ(state, flipped(w, state, s), others))
    piece.allows[1] = is_fed(w, state, s)
    if not (piece.allows[0] and piece.allows[1]):
        return piece
    # Its presence adds to the hazards of its resources, and of the consumers that it alone feeds.
    put(&state, s, False)
    for i in range(kind.diet_count):
        harm += w.effects[kind.diet_links[i]] * has(state, w.feeding[2 * kind.diet_links[i] + 1])
    for i in range(kind.eater_count):
        other = w.feeding[2 * kind.eater_links[i]]
        if not is_fed(w, state, other):
            harm += w.gain[other * w.slices + k]
    piece.out[0], piece.out[1] = w.gain[s * w.slices + k], loss_of(w, state, s, p, k)
    if harm == 0:
        piece.decay[0], piece.decay[1] = piece.out[0], piece.out[1]
        return piece
    half = (piece.out[1] + harm - piece.out[0]) / 2
    root = sqrt(half * half + piece.out[0] * piece.out[1]) + fabs(half)
    piece.decay[half > 0], piece.decay[half <= 0] = root, piece.out[0] * piece.out[1] / root
    return piece


cdef void _weigh_turn(
    World* w, Piece* piece, Set before, Event* event, int s, Py_ssize_t p, Set others
) noexcept nogil:
    """The rate of the others' change, jointly with each thing that the species might do."""
    cdef bint is_gain = not has(before, event.species)
    cdef Set after
    cdef int x, cause
    for x in range(2):
        put(&before, s, x)
        if piece.allows[x] and is_gain:
            piece.turn[x][x], piece.cause[x][x] = is_fed(w, before, event.species), event.species
        for cause in range(w.count if piece.allows[x] and not is_gain else 0):
            if has(before, cause) and (cause == s or not has(event.after, cause)):
                after = flipped(w, before, cause)
                if not differ(after, event.after, others):
                    piece.turn[x][has(after, s)] = loss_of(w, before, cause, p, piece.slice)
                    piece.cause[x][has(after, s)] = cause


cdef void _weigh_start(World* w, int s, Py_ssize_t p, double* weights) noexcept nogil:
    """Each species is drawn, and then pruned, so only those with food show their draw."""
    cdef double missed = w.missed[(s * w.patches + p) * (w.slices + 1)]
    cdef Set state = w.states[p * (w.slices + 1)]
    cdef int i, other
    weights[0] *= (1 - w.starts[s * w.patches + p]) * (missed >= 0)
    weights[1] *= w.starts[s * w.patches + p] * fabs(missed)
    if not is_fed(w, state, s):
        weights[0] = 1
    put(&state, s, False)
    for i in range(w.kinds[s].eater_count):
        other = w.feeding[2 * w.kinds[s].eater_links[i]]
        if not has(state, other) and not is_fed(w, state, other):
            weights[1] *= 1 - w.starts[other * w.patches + p]


cdef inline void _weigh(Piece* piece, double left, double* weights) noexcept nogil:
    """The weight of all that follows by the state, with this much of the piece left.

    It is the exponential of [[-gain, gain], [loss, -loss - harm]] over that of its top eigenvalue.
    """
    cdef double speed, kept, span
    cdef int x
    if not (piece.allows[0] and piece.allows[1]):
        weights[0], weights[1] = piece.ahead[0], piece.ahead[1]
        return
    speed = piece.decay[0] + piece.decay[1]
    kept = exp(-speed * left)
    span = (1 - kept) / speed if speed * left > 1e-5 else left * (1 - speed * left / 2)
    for x in range(2):
        weights[x] = kept * piece.ahead[x] + span * (
            piece.decay[1 - x] * piece.ahead[x] + piece.out[x] * piece.ahead[1 - x]
        )


cdef inline double _next_change(World* w, Piece* piece, int x, double time) noexcept nogil:
    """Or the stop, if it stays. Newton's method inverts the chance of staying."""
    cdef double weights[2]
    cdef double left = piece.stop - time, goal, low = 0, high = left, wait, fade, gap, step
    cdef int _
    if not (piece.allows[0] and piece.allows[1]):
        return piece.stop
    if time == piece.start:
        weights[x] = piece.behind[x]
    else:
        _weigh(piece, left, weights)
    goal = uniform(w.bits) * weights[x]
    if goal <= piece.ahead[x] * (1 - piece.decay[x] * left):  # spares most of the exponentials
        if piece.ahead[x] > 0:
            return piece.stop
    gap = piece.ahead[x] * exp(-piece.decay[x] * left)
    if goal <= gap:
        return piece.stop
    wait = left * (weights[x] - goal) / (weights[x] - gap)
    for _ in range(200):
        _weigh(piece, left - wait, weights)
        fade = exp(-piece.decay[x] * wait)
        gap = fade * weights[x] - goal
        if gap > 0:
            low = wait
        else:
            high = wait
        step = gap / (fade * piece.out[x] * weights[1 - x])
        if not low <= wait + step <= high:
            step = (low + high) / 2 - wait
        wait += step
        if fabs(step) < 1e-8 * left:
            break
    return min(time + wait, piece.stop * (1 - 1e-15))


cdef int _reblock(World* w, Set block, Py_ssize_t p, Py_ssize_t k) except -1 nogil:
    """Simulate a block afresh, and offer that if it ends as before. This makes hidden cascades."""
    cdef Set start = w.states[p * (w.slices + 1) + k], state = start, rest = all_but(block)
    cdef Set touched = block
    cdef Cell* old = &w.cells[p * w.slices + k]
    cdef Cell new
    cdef int members[WORDS * 64]
    cdef int size = 0, s, e, own = 0, _
    for e in range(old.count):
        if has(block, old.events[e].species):
            own += 1
            if differ(state, old.events[e].after, rest):
                return 0  # its cascade left the block, which no draft could do
        state = old.events[e].after
    for s in range(w.count):
        if has(block, s):
            members[size], size = s, size + 1
            touched = either(touched, either(w.kinds[s].eaters, w.kinds[s].diet))
    for _ in range(TRIES):
        if not _try_block(w, block, members, size, p, k):
            continue
        w.draft_states[k], w.draft_states[k + 1] = start, state
        w.draft_first[k], w.draft_first[k + 1] = 0, w.buffers[DRAFT].count
        new = draft_cell(w, k)
        if own == 0 and new.count == old.count:
            return 0
        return _settle(
            w, p, k, k + 1, touched,
            _around(w, &new, block, touched, p, k) - _around(w, old, block, touched, p, k),
        )
    return 0


cdef int _try_block(
    World* w, Set block, int* members, int size, Py_ssize_t p, Py_ssize_t k
) except -1 nogil:
    """Gillespie's method between the others' events. Whether those and the end stay as they were."""
    cdef Set state = w.states[p * (w.slices + 1) + k], rest = all_but(block), after
    cdef Cell* old = &w.cells[p * w.slices + k]
    cdef double sums[WORDS * 64]
    cdef double time = 0, total, until
    cdef int e = 0, i
    w.buffers[DRAFT].count = 0
    while w.buffers[DRAFT].count <= MOST_EVENTS:
        while e < old.count and has(block, old.events[e].species):
            e += 1
        until, total = old.events[e].time if e < old.count else w.lengths[k], 0
        for i in range(size):
            total += rate_of(w, state, members[i], p, k)
            sums[i] = total
        time = time + exponential(w.bits) / total if total > 0 else until
        if time < until:
            total, i = total * uniform(w.bits), 0
            while sums[i] < total:
                i += 1
            i = members[i]
            after = flipped(w, state, i)
            if differ(state, after, rest):
                return 0
        elif e == old.count:
            return not differ(state, w.states[p * (w.slices + 1) + k + 1], block)
        else:
            time, i = until, old.events[e].species
            after = flipped(w, state, i)
            if differ(after, old.events[e].after, rest) or not is_fed(w, state, i):
                return 0
            e += 1
        state = after
        add_event(w, time, i, state)
    return 0


cdef double _around(
    World* w, Cell* cell, Set block, Set touched, Py_ssize_t p, Py_ssize_t k
) noexcept nogil:
    """The log-density of the events of those that feed the block or on it."""
    cdef Set state = w.states[p * (w.slices + 1) + k]
    cdef double time = 0, total = 0, until, rate
    cdef int e, s
    for e in range(cell.count + 1 if meets(touched, all_but(block)) else 0):
        until = cell.events[e].time if e < cell.count else w.lengths[k]
        for s in range(w.count):
            if has(touched, s) and not has(block, s):
                rate = rate_of(w, state, s, p, k)
                total -= rate * (until - time)
                if e < cell.count and cell.events[e].species == s:
                    total += log(rate)
        if e < cell.count:
            state, time = cell.events[e].after, until
    return total
