# One species' time in one patch, cut wherever the others or the neighbours change its rates.

cdef enum:
    LANES = 4  # values of the patch's effects that are weighed side by side

cdef struct Piece:  # a time in which nothing happens in the patch that bears on the species
    double start, stop
    double loss, attacks  # its own rate of loss, and what consumers add
    double turn[2][2]  # at the stop, the weight of each pair of states, before and after
    int32_t cause[2][2]  # and the species that then begins the event
    double after[2][LANES]  # the weight of all that follows the turn
    int32_t slice, event  # the event is -1 at the end of a slice
    Py_ssize_t first, end  # its stretches. It has none if only one state is allowed
    bint allows[2]

cdef struct Stretch:  # a part of a piece in which nothing happens among the neighbours either
    double stop, length, gain
    double harm  # the hazard that its presence adds to others
    double absent  # the weight of absence at the stop
    double ahead[2][LANES]  # the weight of all that follows, by its state at the stop


cdef int _cut(World* w, int s, Py_ssize_t p) except -1 nogil:
    cdef Set blanket = w.kinds[s].blanket, others = all_but(nobody()), state
    cdef Py_ssize_t k, e
    cdef Piece* piece
    cdef Cell* cell
    cdef double missed, start
    put(&blanket, s, False)
    put(&others, s, False)
    w.buffers[PIECES].count = w.buffers[STRETCHES].count = 0
    for k in range(w.slices):
        state, cell, start = w.states[p * (w.slices + 1) + k], &w.cells[p * w.slices + k], 0
        for e in range(cell.count):
            if differ(state, cell.events[e].after, blanket):
                piece = _add_piece(w, state, s, p, k, start, cell.events[e].time, others)
                piece.event, start = e, piece.stop
                _weigh_turn(w, piece, state, &cell.events[e], s, p, others)
            state = cell.events[e].after
        piece = _add_piece(w, state, s, p, k, start, w.lengths[k], others)
        missed = w.missed[(s * w.patches + p) * (w.slices + 1) + k + 1]
        piece.turn[0][0] = piece.allows[0] and missed >= 0
        piece.turn[1][1] = piece.allows[1] * fabs(missed)
    return 0


cdef Piece* _add_piece(
    World* w, Set state, int s, Py_ssize_t p, Py_ssize_t k, double start, double stop, Set others
) except NULL nogil:
    cdef Piece* piece = <Piece*> another(w, PIECES, sizeof(Piece))
    cdef Kind* kind = &w.kinds[s]
    cdef int i
    piece.slice, piece.event, piece.start, piece.stop = k, -1, start, stop
    piece.turn[0][0] = piece.turn[0][1] = piece.turn[1][0] = piece.turn[1][1] = 0
    piece.allows[0] = not (has(state, s) and differ(state, flipped(w, state, s), others))
    piece.allows[1] = is_fed(w, state, s)
    piece.loss, piece.attacks = w.loss[(s * w.patches + p) * w.slices + k], 0
    for i in range(kind.eater_count):
        if has(state, w.feeding[2 * kind.eater_links[i]]):
            piece.attacks += w.effects[kind.eater_links[i]]
    piece.first = w.buffers[STRETCHES].count
    if piece.allows[0] and piece.allows[1]:
        put(&state, s, False)
        _divide(w, piece, state, s, p)
    piece.end = w.buffers[STRETCHES].count
    return piece


cdef int _divide(World* w, Piece* piece, Set state, int s, Py_ssize_t p) except -1 nogil:
    """Its presence adds to the hazards of its resources, of the consumers that it alone would
    feed, and of the neighbours that are open to it."""
    cdef Py_ssize_t k = piece.slice, at = (s * w.patches + p) * w.slices + k
    cdef double mainland = w.mainland[at], spread = w.spread[at], harm = 0, time = piece.start
    cdef Span* own = span_at(w, s, k, time)
    cdef Span* waiting[WORDS * 64]
    cdef double spreads[WORDS * 64]
    cdef Kind* kind = &w.kinds[s]
    cdef Stretch* stretch
    cdef int i, other, count = 0
    for i in range(kind.diet_count):
        harm += w.effects[kind.diet_links[i]] * has(state, w.feeding[2 * kind.diet_links[i] + 1])
    for i in range(kind.eater_count):
        other = w.feeding[2 * kind.eater_links[i]]
        if not is_fed(w, state, other):
            at = (other * w.patches + p) * w.slices + k
            waiting[count], spreads[count] = span_at(w, other, k, time), w.spread[at]
            harm, count = harm + w.mainland[at], count + 1
    while time < piece.stop:
        stretch = <Stretch*> another(w, STRETCHES, sizeof(Stretch))
        stretch.stop, stretch.absent = min(own.stop, piece.stop), 1
        stretch.gain, stretch.harm = mainland + spread * own.arrivals, harm + own.harm
        for i in range(count):
            while waiting[i].stop <= time:
                waiting[i] += 1
            stretch.stop = min(stretch.stop, waiting[i].stop)
            stretch.harm += spreads[i] * waiting[i].arrivals
        while own.stop <= stretch.stop:
            stretch.absent *= own.absent
            own += 1
        stretch.length, time = stretch.stop - time, stretch.stop
    return 0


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
