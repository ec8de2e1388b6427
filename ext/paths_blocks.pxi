# The move of a block of species across one slice. It is proposed as if colonists arrived at their
# mean rate over the slice, and accepted by how the true process differs from that.

cdef enum:
    TRIES = 10  # for a block to end as it must


cdef int _reblock(World* w, Set block, Py_ssize_t p, Py_ssize_t k) except -1 nogil:
    """Simulate a block afresh, and offer that if it ends as before. This makes hidden cascades."""
    cdef Set start = w.states[p * (w.slices + 1) + k], state = start, rest = all_but(block)
    cdef Set touched = block
    cdef Cell* old = &w.cells[p * w.slices + k]
    cdef Cell new
    cdef int members[WORDS * 64]
    cdef int size = 0, s, e, own = 0, _
    cdef double odds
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
        odds = _around(w, &new, block, touched, p, k) - _around(w, old, block, touched, p, k)
        for s in range(w.count):
            if has(touched, s) and w.kinds[s].way.reach:
                odds += _among_neighbours(w, &new, s, p, k) - _among_neighbours(w, old, s, p, k)
        return commit(w, p, k, k + 1) if exponential(w.bits) > -odds else 0
    return 0


cdef int _try_block(
    World* w, Set block, int* members, int size, Py_ssize_t p, Py_ssize_t k
) except -1 nogil:
    """Gillespie's method between the others' events. Whether those and the end stay as they were."""
    cdef Set state = w.states[p * (w.slices + 1) + k], rest = all_but(block), after
    cdef Cell* old = &w.cells[p * w.slices + k]
    cdef double sums[WORDS * 64]
    cdef double time = 0, total, until, mean
    cdef int e = 0, i
    w.buffers[DRAFT].count = 0
    while w.buffers[DRAFT].count <= MOST_EVENTS:
        while e < old.count and has(block, old.events[e].species):
            e += 1
        until, total = old.events[e].time if e < old.count else w.lengths[k], 0
        for i in range(size):
            mean = w.mean_arrivals[members[i] * w.slices + k]
            total += rate_of(w, state, members[i], p, k, mean)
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
                rate = rate_of(w, state, s, p, k, w.mean_arrivals[s * w.slices + k])
                total -= rate * (until - time)
                if e < cell.count and cell.events[e].species == s:
                    total += log(rate)
        if e < cell.count:
            state, time = cell.events[e].after, until
    return total


cdef double _among_neighbours(
    World* w, Cell* cell, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) noexcept nogil:
    """What the true arrivals, and the neighbours' gains, add to a species' log-density."""
    cdef Set state = w.states[p * (w.slices + 1) + k]
    cdef Span* span = span_at(w, s, k, -1)
    cdef double spread = w.spread[(s * w.patches + p) * w.slices + k]
    cdef double mean = w.mean_arrivals[s * w.slices + k], time = 0, total = 0, product = 1
    cdef double until, stop, rate
    cdef int e, status
    for e in range(cell.count + 1):
        until = cell.events[e].time if e < cell.count else w.lengths[k]
        status = status_of(w, state, s)
        while True:
            rate = spread * (span.arrivals - mean) * (status == OPEN) + span.harm * (status == HELD)
            stop = min(span.stop, until)
            total, time = total - rate * (stop - time), stop
            if span.stop >= until:
                break
            product *= 1 if status == HELD else span.absent
            if product < 1e-100:
                total, product = total + log(product), 1
            span += 1
        if e < cell.count:
            state = cell.events[e].after
            if status == OPEN and has(state, s):
                total += log(gain_of(w, s, p, k, span.arrivals) / gain_of(w, s, p, k, mean))
    return total + log(product)
