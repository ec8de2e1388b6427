"""Alias tables (Walker 1977; Vose 1991): a weighted draw in constant time."""

import numpy as np


def alias_tables(const double[:, ::1] weights, const int64_t[::1] starts, const int32_t[::1] labels):
    """One table for each row of `weights` and each stretch between two `starts`, and its total.

    The tables lie as the weights do, and each entry is a `Choice`, held as two doubles.
    """
    cdef Py_ssize_t rows = weights.shape[0], parts = starts.shape[0] - 1, row, part
    tables = np.zeros((rows, max(weights.shape[1], 1), 2))
    totals = np.zeros((rows, parts))
    cdef double[:, :, ::1] table_view = tables
    cdef double[:, ::1] total_view = totals
    cdef int64_t[::1] stack = np.empty(np.diff(starts).max() + 1, dtype=np.int64)
    cdef int64_t first
    with nogil:
        for row in range(rows):
            for part in range(parts):
                first = starts[part]
                if starts[part + 1] > first:
                    total_view[row, part] = fill_table(
                        <Choice*>&table_view[row, first, 0], &weights[row, first], &labels[first],
                        starts[part + 1] - first, &stack[0],
                    )
    return tables, totals


cdef double fill_table(
    Choice* table, const double* weights, const int32_t* labels, int64_t count, int64_t* stack
) noexcept nogil:
    cdef double total = 0
    cdef int64_t i, light, heavy, heaviest = 0
    cdef int64_t lights = 0, heavies = count  # two stacks, which grow from the two ends
    for i in range(count):
        total += weights[i]
        if weights[i] > weights[heaviest]:
            heaviest = i
    if total == 0:
        return 0
    for i in range(count):
        table[i].cut = weights[i] / total * count
        table[i].labels[0] = labels[i]
        table[i].labels[1] = labels[heaviest]  # for what rounding leaves unpaired
        if table[i].cut < 1:
            stack[lights] = i
            lights += 1
        else:
            heavies -= 1
            stack[heavies] = i
    while lights > 0 and heavies < count:
        light, heavy = stack[lights - 1], stack[heavies]
        table[light].labels[1] = labels[heavy]
        table[heavy].cut -= 1 - table[light].cut
        if table[heavy].cut < 1:
            stack[lights - 1] = heavy
            heavies += 1
        else:
            lights -= 1
    return total
