# A bump allocator for one thread. Its pages never move, and are used again after `clear_arena`.

from libcpp.vector cimport vector

from glmbx.native.memory cimport at_least


cdef cppclass Arena:
    char* cursor
    char* end
    size_t pages_used
    vector[vector[char]] pages
    char own_cache_line[128]


cdef inline void clear_arena(Arena* arena) noexcept nogil:
    # Pages that a crowded frame needed are freed once frames need far fewer.
    while arena.pages.size() > arena.pages_used + arena.pages_used // 4 + 2:
        arena.pages.pop_back()
    arena.cursor = arena.end = NULL
    arena.pages_used = 0


cdef inline int turn_page(Arena* arena, size_t size) except -1 nogil:
    cdef size_t page = arena.pages_used
    if page == arena.pages.size():
        arena.pages.resize(page + 1)
    arena.cursor = at_least(arena.pages[page], max(size, <size_t>1024 << min(page, <size_t>14)))
    arena.end = arena.cursor + arena.pages[page].size()
    arena.pages_used += 1
    return 0


cdef inline void* reserve(Arena* arena, size_t size) except NULL nogil:
    """Return room for `size` bytes. Only those that are then passed to `commit` stay allocated."""
    if arena.cursor == NULL or <size_t>(arena.end - arena.cursor) < size:
        turn_page(arena, size + 8)
    return arena.cursor


cdef inline void commit(Arena* arena, size_t size) noexcept nogil:
    arena.cursor += size


cdef inline void* allocate(Arena* arena, size_t size) except NULL nogil:
    size = (size + 7) & ~<size_t>7
    cdef void* block = reserve(arena, size)
    commit(arena, size)
    return block
