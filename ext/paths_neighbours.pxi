# What a draft of one patch's history means for its neighbours, and whether it is taken.

cdef enum:
    MOST_EVENTS = 20000  # in a cell. A draft with more is dropped, so that a track can count them

cdef struct Gain:  # a neighbour's, whose arrivals the draft changes
    double* place
    double arrivals

cdef struct Change:  # a species' drafted tracks in one slice. Their times lie in a buffer
    Py_ssize_t at
    Py_ssize_t first[2]
    Track tracks[2]


cdef void _mean_arrivals(
    World* w, Way* way, Py_ssize_t s, Py_ssize_t p, double* means
) noexcept nogil:
    cdef Py_ssize_t i, k, q, slices = w.slices
    cdef double weight
    cdef double* shares
    memset(means, 0, slices * sizeof(double))
    for i in range(w.incoming.first[p], w.incoming.first[p + 1]):
        if w.incoming.step[i] >= way.reach:
            break
        q = w.incoming.other[i]
        weight = way.weights[w.incoming.step[i]] * way.leaving[q]
        shares = &w.shares[(s * w.patches + q) * slices]
        for k in range(slices):
            means[k] += weight * shares[k]


cdef inline int _gather(
    World* w, Links* links, Py_ssize_t p, Way* way, Track* tracks, const double* factors,
    Py_ssize_t stride,
) except -1 nogil:
    """The weighted sum of the neighbours' tracks, as a function of time.

    Most of a fit's time is spent here, so no common branch depends on the history. The tracks that
    turn are listed first. A few times are then copied from each, whether it has them or not.
    """
    cdef Steps* steps = &w.steps
    cdef Py_ssize_t i, q, m, count = 0, listed = 0, needed = FEW
    cdef double weight, rise, level = 0, size = 0
    cdef Track* track
    cdef Turning* turning = w.turning
    for i in range(links.first[p], links.first[p + 1]):
        if links.step[i] >= way.reach:
            break
        q = links.other[i]
        weight, track = way.weights[links.step[i]] * factors[q * stride], tracks + q * w.slices
        level, size, needed = level + weight * track.start, size + weight, needed + track.count
        turning[listed].track, turning[listed].weight, turning[listed].link = track, weight, i
        listed += track.count > 0
    if needed > steps.room:
        _widen(steps, 2 * needed)
    for q in range(listed):
        track, i = turning[q].track, turning[q].link
        rise = turning[q].weight * (1 - 2 * track.start)
        memcpy(steps.times + count, track.times, FEW * sizeof(double))
        for m in range(FEW):
            steps.rises[count + m] = -rise if m & 1 else rise
            steps.sources[count + m] = i << 16 | m
        for m in range(FEW, track.count):
            steps.times[count + m], steps.sources[count + m] = track.times[m], i << 16 | m
            steps.rises[count + m] = -rise if m & 1 else rise
        count += track.count
    for m in range(count, count + FEW):  # the sums run four at a time
        steps.times[m] = steps.rises[m] = 0
    steps.count, steps.level, steps.size = count, level, size
    return 0


cdef int _widen(Steps* steps, Py_ssize_t room) except -1 nogil:
    steps.times = <double*> resized(steps.times, room * sizeof(double))
    steps.rises = <double*> resized(steps.rises, room * sizeof(double))
    steps.sources = <int64_t*> resized(steps.sources, room * sizeof(int64_t))
    steps.room = room
    return 0


cdef int _gather_sources(
    World* w, Way* way, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) except -1 nogil:
    return _gather(
        w, &w.incoming, p, way, w.tracks[HELD] + s * w.patches * w.slices + k, way.leaving, 1
    )


cdef inline double _level(Steps* steps, double time) noexcept nogil:
    cdef double sums[4]
    cdef Py_ssize_t i, j
    sums[0] = sums[1] = sums[2] = sums[3] = 0
    for i in range(0, steps.count, 4):
        for j in range(4):
            sums[j] += steps.rises[i + j] * (1 + copysign(1, time - steps.times[i + j]))
    time = steps.level + (sums[0] + sums[1] + sums[2] + sums[3]) / 2
    return time if time > 1e-14 * steps.size else 0  # what is left of steps that cancel


cdef inline double _area(Steps* steps, double time) noexcept nogil:
    cdef double sums[4]
    cdef double since
    cdef Py_ssize_t i, j
    sums[0] = sums[1] = sums[2] = sums[3] = 0
    for i in range(0, steps.count, 4):
        for j in range(4):
            since = time - steps.times[i + j]
            sums[j] += steps.rises[i + j] * (since + fabs(since))
    return steps.level * time + (sums[0] + sums[1] + sums[2] + sums[3]) / 2


cdef double _over(Steps* steps, Track* track, double length) noexcept nogil:
    """The integral of the gathered function, over the time that a track is on."""
    cdef double total = _area(steps, length) if (track.start + track.count) & 1 else 0
    cdef int m
    for m in range(track.count):
        total += _area(steps, track.times[m]) * (2 * ((track.start + m) & 1) - 1)
    return total


cdef inline int _is_on(Track* track, double time) noexcept nogil:
    cdef int m, turns = track.start
    for m in range(track.count):
        turns += track.times[m] < time
    return turns & 1


cdef double _as_target(World* w, Track* track, Py_ssize_t at, double mean) noexcept nogil:
    """The log-density of an open track under the true arrivals, less that under their mean."""
    cdef double* arrivals = track.times + track.room
    cdef double total = 0, outside = w.mainland[at] / w.spread[at]
    cdef int m
    if track.count == 0:
        return 0
    for m in range(track.count):
        if arrivals[m] >= 0:
            arrivals[m] = _level(&w.steps, track.times[m])
            total += log((outside + arrivals[m]) / (outside + mean))
    w.steps.level -= mean
    total -= w.spread[at] * _over(&w.steps, track, w.lengths[at % w.slices])
    w.steps.level += mean
    return total


cdef double _as_source(
    World* w, Track* old, Track* new, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) except? -1 nogil:
    """How the log-density of the neighbours' histories changes with the time that it is held."""
    cdef Way* way = &w.kinds[s].way
    cdef Steps* steps = &w.steps
    cdef Py_ssize_t i, link, at, count = 0, base = s * w.patches * w.slices + k
    cdef double weight, total, ratio = 1, outside
    cdef Gain* gain
    cdef double* place
    _gather(w, &w.outgoing, p, way, w.tracks[OPEN] + base, w.spread + base, w.slices)
    total = (_over(steps, old, w.lengths[k]) - _over(steps, new, w.lengths[k])) * way.leaving[p]
    for i in range(steps.count):  # keep the steps that may be gains at a time that has changed
        steps.sources[count], steps.times[count] = steps.sources[i], steps.times[i]
        count += (steps.rises[i] < 0) & (_is_on(old, steps.times[i]) ^ _is_on(new, steps.times[i]))
    for i in range(count):
        link = steps.sources[i] >> 16
        at = base + w.outgoing.other[link] * w.slices
        place = w.tracks[OPEN][at].times + w.tracks[OPEN][at].room + (steps.sources[i] & 65535)
        if place[0] < 0:
            continue
        weight = way.weights[w.outgoing.step[link]] * way.leaving[p]
        gain = <Gain*> another(w, GAINS, sizeof(Gain))
        gain.place, gain.arrivals = place, place[0] + weight * (2 * _is_on(new, steps.times[i]) - 1)
        if gain.arrivals < 1e-13 * weight:
            gain.arrivals = 0
        outside = w.mainland[at] / w.spread[at]
        ratio *= (outside + gain.arrivals) / (outside + place[0])
        if not 1e-100 < ratio < 1e100:
            total, ratio = total + log(ratio), 1
    return total + log(ratio)


cdef int _draft_tracks(
    World* w, Change* change, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) except -1 nogil:
    cdef Cell cell = draft_cell(w, k)
    cdef Track* track
    cdef int e, status, kind
    change.at = (s * w.patches + p) * w.slices + k
    for kind in range(2):
        track, change.first[kind] = &change.tracks[kind], w.buffers[TIMES].count
        track.count, track.room = 0, cell.count
        track.start = status_of(w, w.draft_states[k], s) == kind
        for e in range(2 * cell.count):
            another(w, TIMES, sizeof(double))
        track.times = <double*> w.buffers[TIMES].items + change.first[kind]
        for e in range(cell.count):
            status = status_of(w, cell.events[e].after, s)
            if (status == kind) != (track.start + track.count) & 1:
                track.times[track.count] = cell.events[e].time
                track.times[track.room + track.count] = 0 if status == HELD else -1
                track.count += 1
    change.tracks[0].times = <double*> w.buffers[TIMES].items + change.first[0]
    return 0


cdef inline bint _differ(Track* a, Track* b) noexcept nogil:
    cdef int m
    if a.start != b.start or a.count != b.count:
        return True
    for m in range(a.count):
        if a.times[m] != b.times[m]:
            return True
    return False


cdef int _settle(
    World* w, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end, Set touched, double odds
) except -1 nogil:
    """Take the draft of these slices, or leave it. `odds` is the log of its ratio so far."""
    cdef Py_ssize_t s, k, i
    cdef Change change
    cdef Track* old
    cdef Gain* gain
    cdef double mean
    w.buffers[TIMES].count = w.buffers[CHANGES].count = w.buffers[GAINS].count = 0
    for k in range(begin, end):
        if w.draft_first[k + 1] - w.draft_first[k] > MOST_EVENTS:
            return 0
    for s in range(w.count if w.is_spreading else 0):
        for k in range(begin, end if has(touched, s) and w.kinds[s].way.reach else begin):
            _draft_tracks(w, &change, s, p, k)
            old, mean = w.tracks[OPEN] + change.at, w.mean_arrivals[s * w.slices + k]
            if _differ(w.tracks[HELD] + change.at, &change.tracks[HELD]):
                odds += _as_source(w, w.tracks[HELD] + change.at, &change.tracks[HELD], s, p, k)
            elif not _differ(old, &change.tracks[OPEN]):
                continue
            if old.count or change.tracks[OPEN].count:
                _gather_sources(w, &w.kinds[s].way, s, p, k)
                odds += _as_target(w, &change.tracks[OPEN], change.at, mean)
                odds -= _as_target(w, old, change.at, mean)
            (<Change*> another(w, CHANGES, sizeof(Change)))[0] = change
    if not (odds >= 0 or exponential(w.bits) > -odds):
        return 0
    _commit_cells(w, p, begin, end)
    for i in range(w.buffers[CHANGES].count):
        _commit_tracks(w, <Change*> w.buffers[CHANGES].items + i)
    for i in range(w.buffers[GAINS].count):
        gain = <Gain*> w.buffers[GAINS].items + i
        gain.place[0] = gain.arrivals
    return 0


cdef int _commit_cells(World* w, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end) except -1 nogil:
    cdef Py_ssize_t k
    cdef Cell new
    cdef Cell* cell
    for k in range(begin, end + 1):
        w.states[p * (w.slices + 1) + k] = w.draft_states[k]
    for k in range(begin, end):
        new, cell = draft_cell(w, k), &w.cells[p * w.slices + k]
        if new.count > cell.room:
            cell.events = <Event*> resized(cell.events, new.count * sizeof(Event))
            cell.room = new.count
        cell.count = new.count
        if new.count:
            memcpy(cell.events, new.events, new.count * sizeof(Event))
    return 0


cdef int _commit_tracks(World* w, Change* change) except -1 nogil:
    cdef double length = w.lengths[change.at % w.slices], total
    cdef double* times
    cdef Track* track
    cdef Track new
    cdef int kind, m
    for kind in range(2):
        new, track = change.tracks[kind], w.tracks[kind] + change.at
        if new.count > track.room:
            track.times = <double*> resized(track.times, 2 * max(new.count, FEW) * sizeof(double))
            track.room = max(new.count, FEW)
        track.count, track.start = new.count, new.start
        times = <double*> w.buffers[TIMES].items + change.first[kind]
        for m in range(new.count):
            track.times[m], track.times[track.room + m] = times[m], times[new.room + m]
    track = w.tracks[HELD] + change.at
    total = length * ((track.start + track.count) & 1)
    for m in range(track.count):
        total += track.times[m] * (2 * ((track.start + m) & 1) - 1)
    w.shares[change.at] = total / length
    return 0
