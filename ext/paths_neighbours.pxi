# What a draft of one patch's history means for its neighbours, and whether it is taken.

cdef enum:
    MOST_EVENTS = 20000  # in a cell. A draft with more is dropped, so that a track can count them

cdef struct Step:  # of a function of time
    double time, rise

cdef struct Gain:  # a neighbour's, whose arrivals the draft changes
    Mark* mark
    double arrivals

cdef struct Change:  # a drafted track, whose marks lie in their buffer
    int32_t species, slice, start, first, count


cdef void _mean_arrivals(
    World* w, Way* way, Py_ssize_t s, Py_ssize_t p, double* means
) noexcept nogil:
    cdef Py_ssize_t i, k, q, slices = w.slices
    cdef double weight
    cdef double* held
    memset(means, 0, slices * sizeof(double))
    for i in range(w.incoming.first[p], w.incoming.first[p + 1]):
        if w.incoming.step[i] >= way.reach:
            break
        q = w.incoming.other[i]
        weight = way.weights[w.incoming.step[i]] * way.leaving[q]
        held = &w.held[(s * w.patches + q) * slices]
        for k in range(slices):
            means[k] += weight * held[k]


cdef inline int _add_steps(World* w, Track* track, int status, double weight) except -1 nogil:
    """A step wherever the track enters or leaves this status."""
    cdef bint was = track.start == status
    cdef Step* step
    cdef int m
    for m in range(track.count):
        if was != (track.marks[m].status == status):
            was = not was
            step = <Step*> another(w, STEPS, sizeof(Step))
            step.time, step.rise = track.marks[m].time, weight if was else -weight
    return 0


cdef int _gather_sources(
    World* w, Way* way, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) except -1 nogil:
    """The arrivals in a cell, as a function of time."""
    cdef Track* tracks = track_at(w, s, 0, k)
    cdef Track* track
    cdef Py_ssize_t i, q
    cdef double weight, level = 0, size = 0
    w.buffers[STEPS].count = 0
    for i in range(w.incoming.first[p], w.incoming.first[p + 1]):
        if w.incoming.step[i] >= way.reach:
            break
        q = w.incoming.other[i]
        weight, track = way.weights[w.incoming.step[i]] * way.leaving[q], &tracks[q * w.slices]
        level += weight * (track.start >> 1)  # 1 if it is held
        if track.count:
            size += weight
            _add_steps(w, track, HELD, weight)
    w.level, w.size = level, size
    return 0


cdef inline double _level(World* w, double time) noexcept nogil:
    cdef Step* steps = <Step*> w.buffers[STEPS].items
    cdef double level = w.level
    cdef Py_ssize_t i
    for i in range(w.buffers[STEPS].count):
        level += steps[i].rise * (steps[i].time < time)
    return level if level > 1e-13 * w.size else 0  # what is left of steps that cancel


cdef inline double _area(World* w, double time) noexcept nogil:
    cdef Step* steps = <Step*> w.buffers[STEPS].items
    cdef double area = 2 * w.level * time, since
    cdef Py_ssize_t i
    for i in range(w.buffers[STEPS].count):
        since = time - steps[i].time
        area += steps[i].rise * (since + fabs(since))
    return area / 2


cdef double _over(World* w, Track* track, int status, double length) noexcept nogil:
    """The integral of the gathered function, over the time that a track has this status."""
    cdef bint was = track.start == status
    cdef double total = 0
    cdef int m
    for m in range(track.count):
        if was != (track.marks[m].status == status):
            total += _area(w, track.marks[m].time) * (1 if was else -1)
            was = not was
    return total + _area(w, length) if was else total


cdef inline bint _is_held(Track* track, double time) noexcept nogil:
    cdef int m, status = track.start
    for m in range(track.count):
        status = track.marks[m].status if track.marks[m].time < time else status
    return status == HELD


cdef double _as_target(
    World* w, Track* track, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) noexcept nogil:
    """The log-density of a track's gains under the true arrivals, less that under their mean."""
    cdef Py_ssize_t at = (s * w.patches + p) * w.slices + k
    cdef double mean = w.mean_arrivals[s * w.slices + k], total = 0
    cdef int m
    for m in range(track.count):
        if track.marks[m].status == HELD:
            track.marks[m].arrivals = _level(w, track.marks[m].time)
            total += log(
                (w.mainland[at] + w.spread[at] * track.marks[m].arrivals) / w.gain[s * w.slices + k]
            )
    w.level -= mean
    total -= w.spread[at] * _over(w, track, OPEN, w.lengths[k])
    w.level += mean
    return total


cdef double _as_source(
    World* w, Track* old, Track* new, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) except? -1 nogil:
    """How the log-density of the neighbours' tracks changes with this one."""
    cdef Way* way = &w.kinds[s].way
    cdef Py_ssize_t i, at, base = s * w.patches * w.slices + k
    cdef double weight, total = 0, level = 0, outside = 0
    cdef Track* track
    cdef Mark* mark
    cdef Gain* gain
    cdef int m, turn
    w.buffers[STEPS].count = 0
    for i in range(w.outgoing.first[p], w.outgoing.first[p + 1]):
        if w.outgoing.step[i] >= way.reach:
            break
        at = base + w.outgoing.other[i] * w.slices
        weight, track = way.weights[w.outgoing.step[i]] * way.leaving[p], &w.tracks[at]
        level += weight * w.spread[at] * (track.start & OPEN)
        if track.count == 0:
            continue
        _add_steps(w, track, OPEN, weight * w.spread[at])
        for m in range(track.count):
            mark = &track.marks[m]
            turn = mark.status == HELD and _is_held(new, mark.time) - _is_held(old, mark.time)
            if turn:
                gain = <Gain*> another(w, GAINS, sizeof(Gain))
                gain.mark, gain.arrivals = mark, mark.arrivals + turn * weight
                if gain.arrivals < 1e-13 * weight:
                    gain.arrivals = 0
                outside = w.mainland[at] / w.spread[at]
                total += log((outside + gain.arrivals) / (outside + mark.arrivals))
    w.level = level
    return total - _over(w, new, HELD, w.lengths[k]) + _over(w, old, HELD, w.lengths[k])


cdef Change _draft_track(World* w, Py_ssize_t s, Py_ssize_t k) except * nogil:
    cdef Cell cell = draft_cell(w, k)
    cdef Change change
    cdef Mark* mark
    cdef int e, status = status_of(w, w.draft_states[k], s)
    change.species, change.slice, change.start = s, k, status
    change.first = w.buffers[MARKS].count
    for e in range(cell.count):
        if status != status_of(w, cell.events[e].after, s):
            status = status_of(w, cell.events[e].after, s)
            mark = <Mark*> another(w, MARKS, sizeof(Mark))
            mark.time, mark.status, mark.arrivals = cell.events[e].time, status, 0
    change.count = w.buffers[MARKS].count - change.first
    return change


cdef inline Track _track_of(World* w, Change change) noexcept nogil:
    cdef Track track
    track.marks = <Mark*> w.buffers[MARKS].items + change.first
    track.count, track.room, track.start = change.count, change.count, change.start
    return track


cdef inline bint _are_alike(Track* a, Track* b) noexcept nogil:
    cdef int m
    if a.start != b.start or a.count != b.count:
        return False
    for m in range(a.count):
        if a.marks[m].time != b.marks[m].time or a.marks[m].status != b.marks[m].status:
            return False
    return True


cdef int _settle(
    World* w, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end, Set touched, double odds
) except -1 nogil:
    """Take the draft of these slices or leave it. `odds` is the log of its ratio so far."""
    cdef Py_ssize_t s, k, i
    cdef Change change
    cdef Track new
    cdef Track* old
    cdef Gain* gain
    w.buffers[MARKS].count = w.buffers[CHANGES].count = w.buffers[GAINS].count = 0
    for k in range(begin, end):
        if w.draft_first[k + 1] - w.draft_first[k] > MOST_EVENTS:
            return 0
    for s in range(w.count if w.is_spreading else 0):
        for k in range(begin, end if has(touched, s) and w.kinds[s].way.reach else begin):
            change = _draft_track(w, s, k)
            old, new = track_at(w, s, p, k), _track_of(w, change)
            if _are_alike(old, &new):
                continue
            (<Change*> another(w, CHANGES, sizeof(Change)))[0] = change
            if old.count or new.count:
                _gather_sources(w, &w.kinds[s].way, s, p, k)
                odds += _as_target(w, &new, s, p, k) - _as_target(w, old, s, p, k)
            odds += _as_source(w, old, &new, s, p, k)
    if not (odds >= 0 or exponential(w.bits) > -odds):
        return 0
    _commit_cells(w, p, begin, end)
    for i in range(w.buffers[CHANGES].count):
        _commit_track(w, p, (<Change*> w.buffers[CHANGES].items)[i])
    for i in range(w.buffers[GAINS].count):
        gain = <Gain*> w.buffers[GAINS].items + i
        gain.mark.arrivals = gain.arrivals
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


cdef int _commit_track(World* w, Py_ssize_t p, Change change) except -1 nogil:
    cdef Track new = _track_of(w, change)
    cdef Track* track = track_at(w, change.species, p, change.slice)
    cdef double length = w.lengths[change.slice]
    if new.count > track.room:
        track.marks = <Mark*> resized(track.marks, new.count * sizeof(Mark))
        track.room = new.count
    track.count, track.start = new.count, new.start
    if new.count:
        memcpy(track.marks, new.marks, new.count * sizeof(Mark))
    w.level, w.buffers[STEPS].count = 1, 0
    w.held[track - w.tracks] = _over(w, track, HELD, length) / length
    return 0
