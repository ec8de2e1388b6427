# What the neighbours' histories mean for one patch, and what its own means for them.

cdef struct Mark:  # a turn of a neighbour's track
    Turn* turn
    double into, out  # while the track is on, what it adds to the arrivals, and receives from here
    Py_ssize_t at  # its species and patch


cdef int _survey(World* w, Py_ssize_t s, Py_ssize_t p) except -1 nogil:
    """Cut the slices into spans, where a source's held track or a target's open one turns.

    Where links go both ways and the species needs no food, the open tracks serve for both.
    """
    cdef Way* way = &w.kinds[s].way
    cdef bint is_mutual = w.incoming.other == w.outgoing.other and not w.kinds[s].diet_count
    cdef double weight, sent, into, out, arrivals = 0
    cdef Py_ssize_t i, k, at, slices = w.slices
    cdef double* harms = w.harms
    cdef Track* track
    cdef Links* links
    cdef int kind
    memset(harms, 0, slices * sizeof(double))
    w.buffers[MARKS].count = 0
    for kind in range(2 - is_mutual):
        links = &w.incoming if kind == HELD else &w.outgoing
        for i in range(links.first[p], links.first[p + 1]):
            if links.step[i] >= way.reach:
                break
            at, weight = s * w.patches + links.other[i], way.weights[links.step[i]]
            track, sent = w.tracks[kind] + at, weight * way.leaving[links.other[i]]
            into = sent * ((kind == HELD) - is_mutual)
            out = weight * way.leaving[p] * (kind == OPEN)
            arrivals += into * track.start + sent * (is_mutual - 1e-13)  # so rounding leaves none
            for k in range(slices if kind == OPEN else 0):
                harms[k] += out * w.spread[at * slices + k] * w.opens[at * slices + k]
            _mark(w, track, into, out, at)
    return _add_spans(w, s, p, arrivals)


cdef inline int _mark(
    World* w, Track* track, double into, double out, Py_ssize_t at
) except -1 nogil:
    cdef Mark* marks = <Mark*> reserved(w, MARKS, track.count, sizeof(Mark))
    cdef int m
    w.buffers[MARKS].count += track.count
    for m in range(track.count):
        marks[m].turn, marks[m].into, marks[m].out, marks[m].at = track.turns + m, into, out, at
    return 0


cdef int _add_spans(World* w, Py_ssize_t s, Py_ssize_t p, double arrivals) except -1 nogil:
    """From the marks, the arrivals at the start, and the harm at the start of each slice."""
    cdef Py_ssize_t count = w.buffers[MARKS].count, k, i = 0
    cdef uint64_t* order = _ordered(w)
    cdef Span* span = <Span*> reserved(w, SPANS, count + w.slices, sizeof(Span))
    cdef Mark* marks = <Mark*> w.buffers[MARKS].items
    cdef Track* own = w.tracks[HELD] + s * w.patches + p
    cdef double held = own.start, time, area, harm, level, stop, weight, rest, change
    cdef Py_ssize_t m = 0, slices = w.slices
    cdef Mark* mark
    cdef Turn* turn
    for k in range(slices):
        w.first_spans[s * slices + k] = w.buffers[SPANS].count + i + k
        time, area, harm, change = 0, 0, w.harms[k], _time_of(own, m, k)
        while i < count and marks[<uint32_t> order[i]].turn.slice == k:
            mark, i = marks + <uint32_t> order[i], i + 1
            turn, level = mark.turn, max(arrivals, 0.0)
            while change < turn.time:
                held, m = 1 - held, m + 1
                change = _time_of(own, m, k)
            stop, weight = max(turn.time, time), mark.out * (1 + copysign(1, turn.pressure)) / 2
            rest = max(turn.pressure - held * weight, min(turn.pressure, 1e-13 * weight))
            span.stop, span.arrivals, span.harm, span.pressure = stop, level, harm, &turn.pressure
            span.weight, span.rest, span.absent = weight, rest, rest / (rest + weight)
            area, time, span = area + level * (stop - time), stop, span + 1
            arrivals += turn.rise * mark.into
            harm += turn.rise * mark.out * w.spread[mark.at * slices + k]
        span.stop, span.arrivals, span.harm = INFINITY, max(arrivals, 0.0), harm
        area += span.arrivals * (w.lengths[k] - time)
        w.mean_arrivals[s * slices + k] = area / w.lengths[k]
        span += 1
        while m < own.count and own.turns[m].slice == k:
            held, m = 1 - held, m + 1
    w.buffers[SPANS].count += count + slices
    return 0


cdef inline double _time_of(Track* track, Py_ssize_t m, Py_ssize_t k) noexcept nogil:
    """Of a turn, if it is one of this slice."""
    return track.turns[m].time if m < track.count and track.turns[m].slice == k else INFINITY


cdef uint64_t* _ordered(World* w) except NULL nogil:
    """Keys in the order of the marks' times, whose low halves are the marks' places.

    Times are spread evenly, so buckets leave little for an insertion sort to do.
    """
    cdef Py_ssize_t count = w.buffers[MARKS].count, i, j
    cdef Mark* marks = <Mark*> w.buffers[MARKS].items
    cdef uint64_t* keys = <uint64_t*> reserved(w, KEYS, 3 * count + 2, sizeof(uint64_t))
    cdef uint64_t* order = keys + count + 1
    cdef uint32_t* firsts = <uint32_t*> (order + count)
    cdef uint64_t key, buckets = 2 * count
    cdef uint32_t total = 0
    memset(firsts, 0, buckets * sizeof(uint32_t))
    for i in range(count):
        key = marks[i].turn.rank
        keys[i] = key << 32 | i
        firsts[key * buckets >> 32] += 1
    for i in range(2 * count):
        firsts[i], total = total, total + firsts[i]
    for i in range(count):
        j = (keys[i] >> 32) * buckets >> 32
        order[firsts[j]] = keys[i]
        firsts[j] += 1
    keys[count] = 0  # it lies before the first, and stops the search
    for i in range(count):
        key, j = order[i], i
        while order[j - 1] > key:
            order[j], j = order[j - 1], j - 1
        order[j] = key
    return order


cdef int _publish(World* w, Py_ssize_t s, Py_ssize_t p) except -1 nogil:
    """Bring a patch's tracks up to date, and the pressures at its gains and its neighbours'."""
    cdef Track* track = w.tracks[HELD] + s * w.patches + p
    cdef bint was_quiet = track.count == 0, was_held = track.start
    cdef Span* span = span_at(w, s, 0, -1)
    cdef Py_ssize_t k, at, m = 0
    cdef double change, held
    cdef Turn* turn
    _track(w, s, p)
    if was_quiet and track.count == 0 and track.start == was_held:
        return 0
    held = track.start
    for k in range(w.slices):
        while True:
            change = _time_of(track, m, k)
            while span.stop < change:
                span.pressure[0] = span.rest + held * span.weight
                span += 1
            if change == INFINITY:
                break
            held, m = 1 - held, m + 1
        span += 1
    track = w.tracks[OPEN] + s * w.patches + p
    for m in range(track.count):
        turn = track.turns + m
        if turn.pressure >= 0:
            at, span = (s * w.patches + p) * w.slices, span_at(w, s, turn.slice, turn.time)
            turn.pressure = w.mainland[at + turn.slice] / w.spread[at + turn.slice] + span.arrivals
    return 0


cdef int _track(World* w, Py_ssize_t s, Py_ssize_t p) except -1 nogil:
    """Read a patch's two tracks off its events. The pressures at its gains are left at 0."""
    cdef Py_ssize_t at = s * w.patches + p, k
    cdef uint32_t ranks = 0xFFFFFFFFU // w.slices  # in a slice
    cdef int e, kind, after, before = status_of(w, w.states[p * (w.slices + 1)], s)
    cdef double share
    cdef Track* track
    cdef Cell* cell
    cdef Turn* turn
    for kind in range(2):
        w.tracks[kind][at].count, w.tracks[kind][at].start = 0, before == kind
    for k in range(w.slices):
        cell = &w.cells[p * w.slices + k]
        w.opens[at * w.slices + k], w.shares[at * w.slices + k] = before == OPEN, before == HELD
        for e in range(cell.count):
            after, share = status_of(w, cell.events[e].after, s), cell.events[e].time / w.lengths[k]
            w.shares[at * w.slices + k] += ((after == HELD) - (before == HELD)) * (1 - share)
            for kind in range(2):
                if (after == kind) == (before == kind):
                    continue
                track = w.tracks[kind] + at
                if track.count == track.room:
                    track.turns = <Turn*> resized(track.turns, (2 * track.room + 4) * sizeof(Turn))
                    track.room = 2 * track.room + 4
                turn, track.count = track.turns + track.count, track.count + 1
                turn.time, turn.rise = cell.events[e].time, 2 * (after == kind) - 1
                turn.pressure = 0 if after == HELD != kind else -1
                turn.slice, turn.rank = k, k * ranks + <uint32_t> (share * (ranks - 1))
            before = after
    return 0


cdef void _whole_slices(World* w, Way* way, Py_ssize_t s, double* exposure) noexcept nogil:
    """The arrivals summed over each cell that ends open, and 0 for the others."""
    cdef Py_ssize_t p, i, k, q, slices = w.slices
    cdef double weight
    cdef double* shares
    cdef Set* states
    memset(exposure, 0, w.patches * slices * sizeof(double))
    for p in range(w.patches):
        for i in range(w.incoming.first[p], w.incoming.first[p + 1]):
            if w.incoming.step[i] >= way.reach:
                break
            q = w.incoming.other[i]
            weight = way.weights[w.incoming.step[i]] * way.leaving[q]
            shares = &w.shares[(s * w.patches + q) * slices]
            for k in range(slices):
                exposure[k] += weight * shares[k]
        states = w.states + p * (slices + 1) + 1
        for k in range(slices):
            exposure[k] *= w.lengths[k] * (status_of(w, states[k], s) == OPEN)
        exposure += slices


cdef int _replay(World* w, Way* way, Py_ssize_t s, double* exposure, double* lines) except -1 nogil:
    """Go through the turns of all patches, and correct the exposure for those of open tracks.

    What a patch has sent since the slice began is a line in time, with its slope and intercept in
    `lines`. The arrivals at each gain are left in the place of its pressure.
    """
    cdef Py_ssize_t p, m, i, q, k = -1
    cdef double level, area, weight
    cdef uint64_t* order
    cdef Mark* mark
    cdef Turn* turn
    w.buffers[MARKS].count = 0
    for p in range(w.patches):
        _mark(w, w.tracks[HELD] + s * w.patches + p, way.leaving[p], 0, p)
        _mark(w, w.tracks[OPEN] + s * w.patches + p, 0, 1, p)
        lines[2 * p] = way.leaving[p] * w.tracks[HELD][s * w.patches + p].start
    order = _ordered(w)
    for m in range(w.buffers[MARKS].count):
        mark = <Mark*> w.buffers[MARKS].items + <uint32_t> order[m]
        p, turn, level, area = mark.at, mark.turn, 0, 0
        for q in range(w.patches if turn.slice != k else 0):
            lines[2 * q + 1] = 0
        k = turn.slice
        lines[2 * p] += turn.rise * mark.into
        lines[2 * p + 1] -= turn.rise * mark.into * turn.time
        for i in range(w.incoming.first[p], w.incoming.first[p + (mark.out != 0)]):
            if w.incoming.step[i] >= way.reach:
                break
            q, weight = w.incoming.other[i], way.weights[w.incoming.step[i]]
            level, area = level + weight * lines[2 * q], area + weight * lines[2 * q + 1]
        exposure[p * w.slices + k] -= turn.rise * (level * turn.time + area)
        if turn.pressure >= 0:
            turn.pressure = level
    return 0
