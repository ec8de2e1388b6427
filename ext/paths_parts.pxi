# What a history is made of, and the rules of the web within one patch.

cdef enum:
    WORDS = 4  # of a set of species
    MOST_EVENTS = 20000  # in a cell. A draft with more is dropped

cdef enum:  # a species' status in a patch
    OPEN, HELD, STARVED

cdef enum:  # the buffers that grow as they are filled
    DRAFT, PIECES, STRETCHES, SPANS, MARKS, KEYS, BUFFERS

cdef struct Set:
    uint64_t words[WORDS]

cdef struct Event:  # a gain, or a loss with its cascade
    double time  # from the start of its slice
    int32_t species
    Set after

cdef struct Cell:  # one patch in one slice
    Event* events
    int32_t count, room

cdef struct Turn:  # of a track, on or off
    double time, rise
    double pressure  # if a gain ends an open time, its rate over the cell's `spread`, and else -1
    int32_t slice
    uint32_t rank  # the slice and the time together, for sorting

cdef struct Track:  # when a species in a patch is open, or held. It is what neighbours read
    Turn* turns
    int32_t count, room
    bint start

cdef struct Span:  # for a species in the visited patch, a stretch in which no neighbour turns
    double stop  # the last of a slice never stops
    double arrivals
    double harm  # the rate at which it would colonize its neighbours
    # If a neighbour's gain ends the span: its pressure, what this patch adds to that while it is
    # held, the rest of it, and how much less likely the gain is without this patch.
    double* pressure
    double weight, rest, absent

cdef struct Links:  # for each patch, those at the other end, nearest first
    int32_t* first
    int32_t* other
    uint16_t* step  # the distance, as an index of the weights

cdef struct Way:  # how a species spreads
    const double* weights
    const double* leaving
    int32_t reach  # the first step from which all weights are 0

cdef struct Kind:  # a species
    Set diet, eaters
    Set lower_diet  # the resources outside its own loop
    Set blanket  # those whose events bear on its own
    int32_t* eater_links
    int32_t* diet_links
    int32_t eater_count, diet_count
    Way way

cdef struct Buffer:
    char* items
    Py_ssize_t count, room

cdef struct World:
    Py_ssize_t count, patches, slices, link_count, block_count
    Bits* bits
    Kind* kinds
    Set* blocks
    int32_t* feeding
    Links incoming, outgoing
    double* lengths
    double* mainland
    double* spread
    double* loss
    double* effects
    double* starts
    double* missed
    Set* states  # patch x edge
    Cell* cells
    Track* tracks[2]  # OPEN and HELD. They are kept up only for the species that spread
    double* opens  # likewise, 1 if it is open at the start of a slice
    double* shares  # likewise, the share of each slice that it is held
    double* harms  # by slice, room for sums
    double* mean_arrivals  # species x slice, in the patch that is being visited
    Py_ssize_t* first_spans  # likewise
    Set* draft_states  # by edge
    int32_t* draft_first  # by edge, where its slice's events begin in the draft
    Buffer buffers[BUFFERS]


cdef inline bint has(Set state, Py_ssize_t s) noexcept nogil:
    return state.words[s >> 6] >> (s & 63) & 1


cdef inline void put(Set* state, Py_ssize_t s, bint value) noexcept nogil:
    cdef uint64_t bit = <uint64_t> 1 << (s & 63)
    state.words[s >> 6] = state.words[s >> 6] | bit if value else state.words[s >> 6] & ~bit


cdef inline Set either(Set a, Set b) noexcept nogil:
    cdef int i
    for i in range(WORDS):
        a.words[i] |= b.words[i]
    return a


cdef inline bint meets(Set a, Set b) noexcept nogil:
    cdef uint64_t common = 0
    cdef int i
    for i in range(WORDS):
        common |= a.words[i] & b.words[i]
    return common != 0


cdef inline bint differ(Set a, Set b, Set among) noexcept nogil:
    cdef uint64_t changed = 0
    cdef int i
    for i in range(WORDS):
        changed |= (a.words[i] ^ b.words[i]) & among.words[i]
    return changed != 0


cdef inline Set all_but(Set some) noexcept nogil:
    cdef int i
    for i in range(WORDS):
        some.words[i] = ~some.words[i]
    return some


cdef inline Set nobody() noexcept nogil:
    cdef Set state
    memset(&state, 0, sizeof(Set))
    return state


cdef inline bint is_fed(World* w, Set state, Py_ssize_t s) noexcept nogil:
    return w.kinds[s].diet_count == 0 or meets(state, w.kinds[s].diet)


cdef inline int status_of(World* w, Set state, Py_ssize_t s) noexcept nogil:
    return HELD if has(state, s) else OPEN if is_fed(w, state, s) else STARVED


cdef Set pruned(World* w, Set state) noexcept nogil:
    """Those with a chain of resources down to a basal species."""
    cdef Set kept = nobody()
    cdef bint has_grown = True
    cdef Py_ssize_t s
    while has_grown:
        has_grown = False
        for s in range(w.count):
            if has(state, s) and not has(kept, s) and is_fed(w, kept, s):
                put(&kept, s, True)
                has_grown = True
    return kept


cdef inline Set flipped(World* w, Set state, Py_ssize_t s) noexcept nogil:
    """After a species' gain, or after its loss and the cascade."""
    cdef Kind* kind = &w.kinds[s]
    cdef int i, eater
    put(&state, s, not has(state, s))
    for i in range(0 if has(state, s) else kind.eater_count):
        eater = w.feeding[2 * kind.eater_links[i]]
        if has(state, eater) and not meets(state, w.kinds[eater].lower_diet):
            return pruned(w, state)
    return state


cdef inline double loss_of(
    World* w, Set state, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k
) noexcept nogil:
    cdef Kind* kind = &w.kinds[s]
    cdef double rate = w.loss[(s * w.patches + p) * w.slices + k]
    cdef int i
    for i in range(kind.eater_count):
        rate += w.effects[kind.eater_links[i]] * has(state, w.feeding[2 * kind.eater_links[i]])
    return rate


cdef inline double gain_of(
    World* w, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k, double arrivals
) noexcept nogil:
    cdef Py_ssize_t at = (s * w.patches + p) * w.slices + k
    return w.mainland[at] + w.spread[at] * arrivals


cdef inline double rate_of(
    World* w, Set state, Py_ssize_t s, Py_ssize_t p, Py_ssize_t k, double arrivals
) noexcept nogil:
    """Of whichever change a species can make."""
    if has(state, s):
        return loss_of(w, state, s, p, k)
    return gain_of(w, s, p, k, arrivals) if is_fed(w, state, s) else 0


cdef int attacker(World* w, Set state, Py_ssize_t s, double share) noexcept nogil:
    """The link on which this much of a species' rate of loss falls, or -1 for the background."""
    cdef int i, link
    for i in range(w.kinds[s].eater_count):
        link = w.kinds[s].eater_links[i]
        share -= w.effects[link] * has(state, w.feeding[2 * link])
        if share < 0:
            return link
    return -1


cdef void* resized(void* items, size_t size) except NULL nogil:
    items = realloc(items, size)
    if items == NULL:
        with gil:
            raise MemoryError
    return items


cdef inline void* reserved(World* w, int which, Py_ssize_t more, size_t size) except NULL nogil:
    """Room for more items, after those that the buffer counts. Earlier ones may move."""
    cdef Buffer* buffer = &w.buffers[which]
    if buffer.count + more >= buffer.room:
        buffer.items = <char*> resized(buffer.items, (2 * (buffer.count + more) + 64) * size)
        buffer.room = 2 * (buffer.count + more) + 64
    return buffer.items + buffer.count * size


cdef inline void* another(World* w, int which, size_t size) except NULL nogil:
    cdef void* item = reserved(w, which, 1, size)
    w.buffers[which].count += 1
    return item


cdef inline int add_event(World* w, double time, int species, Set after) except -1 nogil:
    cdef Event* event = <Event*> another(w, DRAFT, sizeof(Event))
    event.time, event.species, event.after = time, species, after
    return 0


cdef inline Cell draft_cell(World* w, Py_ssize_t k) noexcept nogil:
    cdef Cell cell
    cell.events = <Event*> w.buffers[DRAFT].items + w.draft_first[k]
    cell.count = cell.room = w.draft_first[k + 1] - w.draft_first[k]
    return cell


cdef int commit(World* w, Py_ssize_t p, Py_ssize_t begin, Py_ssize_t end) except -1 nogil:
    """Make the draft of these slices the patch's history."""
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


cdef inline Span* span_at(World* w, Py_ssize_t s, Py_ssize_t k, double time) noexcept nogil:
    cdef Span* span = <Span*> w.buffers[SPANS].items + w.first_spans[s * w.slices + k]
    while span.stop <= time:
        span += 1
    return span
